// Package grpc tests the unmodified grpc-go over qclimb. It holds tests alone.
package grpc
