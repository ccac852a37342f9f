package conn

import (
	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/internal/transport/neighbour"
)

func joinNeighbours(s *sockets, inherited bool) (endpoint.Neighbours, error) {
	group, err := neighbour.Join(s.udp, inherited, s.siblings...)
	if err != nil {
		return nil, err
	}
	return group, nil
}
