package model

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
)

func appendFlows(flows []Flow, peer string, count int, size int64) []Flow {
	for range count {
		flows = append(flows, Flow{Peer: peer, Size: size})
	}
	return flows
}

func TestPeersAreRankedBySize(t *testing.T) {
	flows := appendFlows(nil, "large", 100, 1<<20)
	flows = appendFlows(flows, "small", minPeerFlows, 10)
	flows = appendFlows(flows, "rare", minPeerFlows-1, 1000)
	assert.Equal(t, peerRanks{IDOf("small"): 1, IDOf("large"): 2}, rankPeers(observe(flows)))
}

func TestOnlyTheBusiestPeersAreRanked(t *testing.T) {
	flows := appendFlows(nil, "quiet", minPeerFlows, 10)
	for i := range maxPeers {
		flows = appendFlows(flows, strconv.Itoa(i), minPeerFlows+1, 10)
	}
	ranks := rankPeers(observe(flows))
	assert.Len(t, ranks, maxPeers)
	assert.NotContains(t, ranks, IDOf("quiet"))
}
