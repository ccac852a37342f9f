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
	flows = appendFlows(flows, "small", minRankedFlows, 10)
	flows = appendFlows(flows, "rare", minRankedFlows-1, 1000)
	assert.Equal(t, ranks{IDOf("small"): 1, IDOf("large"): 2}, rankBusiest(observe(flows), peerOf))
}

func TestOnlyTheBusiestPeersAreRanked(t *testing.T) {
	flows := appendFlows(nil, "quiet", minRankedFlows, 10)
	for i := range maxRanks {
		flows = appendFlows(flows, strconv.Itoa(i), minRankedFlows+1, 10)
	}
	ranks := rankBusiest(observe(flows), peerOf)
	assert.Len(t, ranks, maxRanks)
	assert.NotContains(t, ranks, IDOf("quiet"))
}
