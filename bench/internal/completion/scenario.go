package completion

import (
	"fmt"
	"strings"

	"github.com/qclimb/qclimb/bench/internal/kswitch"
	"github.com/qclimb/qclimb/bench/internal/peer"
	"github.com/qclimb/qclimb/bench/internal/traffic"
)

// Scenario is a named list of cases.
type Scenario struct {
	Name, About string
	Cases       []Case
	Targets     []Target
	AnyRate     bool // the targets hold at any rate of the port
}

// Standard returns the case that the others vary: web-search sizes divided by four,
// at load 0.7, through the default switch.
func Standard(name string, peers ...string) Case {
	return Case{
		Name: name, Peers: peers, Switch: kswitch.Default(),
		Traffic: traffic.Spec{Workload: "web-search", Scale: 0.25, Load: 0.7},
	}
}

// AtLoads returns the case at each load.
func (c Case) AtLoads(loads []float64) (cases []Case) {
	for _, load := range loads {
		at := c
		at.Name, at.Traffic.Load = fmt.Sprintf("%s-load-%g", c.Name, load), load
		cases = append(cases, at)
	}
	return cases
}

// Scenarios returns the named scenarios. The first is the default.
func Scenarios() []Scenario {
	trio := []string{subject, "oracle", "cubic-ecn"}

	pieces := Standard("pieces", subject, "cubic-ecn")
	pieces.Writing = Writing{Piece: 4096}
	slow := Standard("slow-producer", subject, "cubic-ecn")
	slow.Writing = Writing{Piece: 4096, Rate: slow.Switch.Rate / 2}
	plain := plainCase("one-queue", subject, "cubic")
	beside := Case{Name: "beside-cubic", Peers: []string{subject}, Rival: "cubic", Switch: plain.Switch}

	writers := []string{subject, "qclimb-header", "qclimb-4k", "qclimb-16k"}
	forest := []Case{Standard("priority", subject, "write-only"), plainCase("one-queue", subject, "write-only")}
	for i := range forest { // one server and many flows, so that it soon learns
		c := &forest[i]
		c.Layout, c.Traffic.Scale, c.Writing = OneServer, 0.05, Writing{Piece: 4096, Rate: c.Switch.Rate, Labelled: true}
	}

	noECN := Standard("no-ecn", subject, "oracle", "cubic", "bbr")
	noECN.Switch.ECN = false

	// At full size a run of seconds would hold only a few of data mining's flows.
	mining := Standard("data-mining", trio...)
	mining.Traffic.Workload, mining.Traffic.Scale = "data-mining", 0.02
	memcached := Standard("memcached", trio...)
	memcached.Traffic.Workload, memcached.Traffic.Scale, memcached.Switch.Rate = "memcached", 1, 0

	incast := Standard("incast", subject, "cubic-ecn", "cubic-ecn-rto")
	incast.Traffic = traffic.Spec{Senders: 32, Bytes: 32_000, Load: 0.5}

	return []Scenario{
		{Name: "standard", About: "qclimb, the oracle and cubic with ECN", Cases: []Case{Standard("standard", trio...)}},
		{
			Name: "targets", About: "each of the project's targets, met or missed",
			Cases: []Case{Standard("whole", trio...), pieces, slow, plain, beside}, Targets: targets,
		},
		{Name: "peers", About: "other transports", Cases: []Case{
			Standard("peers", subject, "oracle", "cubic-ecn", "cubic", "bbr", "quic-go", "kcp-go"),
		}},
		{Name: "variants", About: "what each part of qclimb gains", Cases: []Case{
			Standard("variants", subject, "qclimb-4q", "qclimb-2q", "write-only", "switch-only", "forest-only", "pias", "dctcp", "oracle"),
		}},
		{Name: "tls", About: "what Config.TLS costs", Cases: []Case{
			Standard("priority", subject, peer.SealedName), plainCase("one-queue", subject, peer.SealedName),
		}},
		{Name: "writes", About: "replies in pieces, against one Write", Cases: []Case{Standard("priority", writers...), plainCase("one-queue", writers...)}},
		{Name: "forest", About: "what the forest gains for a producer too slow to have a backlog", Cases: forest},
		{Name: "loads", About: "loads from 0.3 to 0.9", Cases: Standard("web-search", trio...).AtLoads([]float64{0.3, 0.5, 0.7, 0.9})},
		{Name: "workloads", About: "the data-mining and memcached distributions", Cases: []Case{mining, memcached}},
		{Name: "no-ecn", About: "priority queues that do not mark", Cases: []Case{noECN}},
		{Name: "incast", About: "32 senders answer at once", Cases: []Case{incast}},
		plainLayouts(), plainGather(), plainSharing(), plainPaths(),
	}
}

// FindScenario returns the scenario of that name.
func FindScenario(name string) (Scenario, error) {
	var names []string
	for _, s := range Scenarios() {
		if s.Name == name {
			return s, nil
		}
		names = append(names, s.Name)
	}
	return Scenario{}, fmt.Errorf("no scenario is called %q: use %s", name, strings.Join(names, ", "))
}
