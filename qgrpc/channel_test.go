package qgrpc_test

import (
	"context"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/reflection"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"
	"google.golang.org/grpc/status"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/qgrpc"
)

func backends(addresses ...string) (state resolver.State) {
	for _, address := range addresses {
		state.Endpoints = append(state.Endpoints, resolver.Endpoint{Addresses: []resolver.Address{{Addr: address}}})
	}
	return state
}

// balanced returns a client that takes healthy backends in turn.
func balanced(t *testing.T, addresses ...string) (client, *manual.Resolver) {
	names := manual.NewBuilderWithScheme("test")
	names.InitialState(backends(addresses...))
	const config = `{"loadBalancingConfig": [{"round_robin": {}}], "healthCheckConfig": {"serviceName": ""}}`
	return dial(t, "test:///service", grpc.WithResolvers(names), grpc.WithDefaultServiceConfig(config)), names
}

// awaitBackends calls until four calls in a row have reached those backends and no others.
func (c client) awaitBackends(t *testing.T, want ...string) {
	t.Helper()
	require.EventuallyWithT(t, func(collect *assert.CollectT) {
		reached := map[string]bool{}
		for range 4 {
			var p peer.Peer
			_, err := c.UnaryCall(t.Context(), &pb.SimpleRequest{}, grpc.Peer(&p))
			require.NoError(collect, err)
			reached[p.Addr.String()] = true
		}
		assert.Len(collect, reached, len(want))
		assert.Subset(collect, reached, want)
	}, patience, time.Millisecond)
}

// serveWithHealth returns the address of a new backend, and what it says of its health.
func serveWithHealth(t *testing.T) (string, *health.Server) {
	server, checks := newServer(), health.NewServer()
	healthpb.RegisterHealthServer(server, checks)
	return serve(t, server, listenAnywhere(t)), checks
}

func TestABalancerFollowsItsResolver(t *testing.T) {
	a, _ := serveWithHealth(t)
	b, _ := serveWithHealth(t)
	c, names := balanced(t, a)
	c.awaitBackends(t, a)
	names.UpdateState(backends(a, b))
	c.awaitBackends(t, a, b)
	names.UpdateState(backends(b))
	c.awaitBackends(t, b)
}

func TestHealthChecksSteerTheBalancer(t *testing.T) {
	a, checks := serveWithHealth(t)
	b, _ := serveWithHealth(t)
	c, _ := balanced(t, a, b)
	c.awaitBackends(t, a, b)
	checks.Shutdown()
	c.awaitBackends(t, b)
	checks.Resume()
	c.awaitBackends(t, a, b)
}

func TestRetries(t *testing.T) {
	var attempts atomic.Int32
	address := serve(t, newServer(before(func(context.Context) error {
		if attempts.Add(1) < 3 {
			return status.Error(codes.Unavailable, "not yet")
		}
		return nil
	})), listenAnywhere(t))
	c := dial(t, address, grpc.WithDefaultServiceConfig(`{"methodConfig": [{"name": [{}], "retryPolicy": {"maxAttempts": 3,
		"initialBackoff": "0.001s", "maxBackoff": "0.001s", "backoffMultiplier": 1, "retryableStatusCodes": ["UNAVAILABLE"]}}]}`))
	c.call(bounded(t), t, 200_000, 200_000)
	assert.EqualValues(t, 3, attempts.Load())
}

func TestReflection(t *testing.T) {
	server := newServer()
	reflection.RegisterV1(server)
	c := dial(t, serve(t, server, listenAnywhere(t)))
	stream, err := reflectionpb.NewServerReflectionClient(c.conn).ServerReflectionInfo(bounded(t))
	require.NoError(t, err)
	require.NoError(t, stream.Send(&reflectionpb.ServerReflectionRequest{
		MessageRequest: &reflectionpb.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: "grpc.testing.TestService"},
	}))
	reply, err := stream.Recv()
	require.NoError(t, err)
	assert.NotEmpty(t, reply.GetFileDescriptorResponse().GetFileDescriptorProto())
}

func TestEachClientHasItsOwnConnection(t *testing.T) {
	address, dialer := serve(t, newServer(), listenAnywhere(t)), new(qclimb.Dialer)
	options := qgrpc.DialOptions(dialer)
	var first, second peer.Peer
	connect(t, address, options...).call(bounded(t), t, 1, 1, grpc.Peer(&first))
	connect(t, address, options...).call(bounded(t), t, 1, 1, grpc.Peer(&second))
	assert.IsType(t, &net.TCPAddr{}, first.LocalAddr)
	assert.NotEqual(t, first.LocalAddr.String(), second.LocalAddr.String())
	assert.False(t, dialer.Multiplex, "the caller's Dialer has changed")
}

func TestAnAddressWhereNothingListens(t *testing.T) {
	testenv.NeedRefusals(t)
	l := listenAnywhere(t)
	require.NoError(t, l.Close())
	_, err := connect(t, l.Addr().String(), qgrpc.DialOptions(nil)...).UnaryCall(bounded(t), &pb.SimpleRequest{})
	assert.Equal(t, codes.Unavailable, status.Code(err))
	assert.ErrorContains(t, err, "refused")
}

type token struct{}

func (token) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "secret"}, nil
}

func (token) RequireTransportSecurity() bool { return true }

func TestSecretsAreNotSentInPlaintext(t *testing.T) {
	_, err := pair(t).UnaryCall(bounded(t), &pb.SimpleRequest{}, grpc.PerRPCCredentials(token{}))
	assert.Equal(t, codes.Unauthenticated, status.Code(err))
}
