module github.com/qclimb/qclimb/examples/grpc

go 1.26.0

require (
	github.com/qclimb/qclimb v0.0.0-20261225101226-badb31782494
	github.com/qclimb/qclimb/qgrpc v0.0.0
	github.com/stretchr/testify v1.12.1
	google.golang.org/grpc v1.86.0
)

require (
	go.yaml.in/yaml/v3 v3.0.5 // indirect
	golang.org/x/net v0.64.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
	golang.org/x/text v0.44.0 // indirect
	google.golang.org/genproto/googleapis/rpc v0.0.0-20260921155816-b14227669459 // indirect
	google.golang.org/protobuf v1.36.12 // indirect
)

replace (
	github.com/qclimb/qclimb => ../../
	github.com/qclimb/qclimb/qgrpc => ../../qgrpc
)
