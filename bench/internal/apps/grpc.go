package apps

import (
	"context"
	"errors"
	"io"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	pb "google.golang.org/grpc/interop/grpc_testing"

	"github.com/qclimb/qclimb/bench/internal/peer"
)

type grpcLibrary struct {
	pb.UnimplementedBenchmarkServiceServer
	windowed bool
}

func (g grpcLibrary) serve(l net.Listener, declare bool) error {
	if declare {
		l = bulkListener{l}
	}
	server := grpc.NewServer()
	pb.RegisterBenchmarkServiceServer(server, g)
	return server.Serve(l)
}

// bulkListener keeps all that its connections send at the lowest level.
type bulkListener struct{ net.Listener }

func (l bulkListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if q, ok := underlying(c); ok {
		_ = q.BeginFlowAtLeast(1 << 60) // if it has failed already, gRPC will find out
	}
	return c, err
}

func response(size int32) *pb.SimpleResponse {
	return &pb.SimpleResponse{Payload: &pb.Payload{Body: piece[:min(int(size), len(piece))]}}
}

func (grpcLibrary) UnaryCall(_ context.Context, r *pb.SimpleRequest) (*pb.SimpleResponse, error) {
	return response(r.GetResponseSize()), nil
}

func (grpcLibrary) StreamingFromServer(r *pb.SimpleRequest, stream pb.BenchmarkService_StreamingFromServerServer) (err error) {
	for size := r.GetResponseSize(); size > 0 && err == nil; size -= int32(len(piece)) {
		err = stream.Send(response(size))
	}
	return err
}

type grpcCaller struct{ pb.BenchmarkServiceClient }

func (g grpcLibrary) connect(transport peer.Peer, address string) (caller, error) {
	// Any TLS is the transport's.
	options := []grpc.DialOption{grpc.WithContextDialer(transport.Dial), grpc.WithTransportCredentials(insecure.NewCredentials())}
	if g.windowed {
		options = append(options, grpc.WithStaticConnWindowSize(64<<10))
	}
	channel, err := grpc.NewClient("passthrough:///"+address, options...)
	return grpcCaller{pb.NewBenchmarkServiceClient(channel)}, err
}

func (c grpcCaller) call(ctx context.Context, size int, arrived func(int)) error {
	r, err := c.UnaryCall(ctx, &pb.SimpleRequest{ResponseSize: int32(size)})
	arrived(len(r.GetPayload().GetBody()))
	return err
}

func (c grpcCaller) download(ctx context.Context, size int, arrived func(int)) error {
	stream, err := c.StreamingFromServer(ctx, &pb.SimpleRequest{ResponseSize: int32(size)})
	for err == nil {
		var r *pb.SimpleResponse
		r, err = stream.Recv()
		arrived(len(r.GetPayload().GetBody()))
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
