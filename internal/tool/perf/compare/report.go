package compare

import (
	"slices"
	"time"

	"github.com/qclimb/qclimb/internal/lab/fct"
)

const (
	reportVersion = 1
	thisHost      = "this host"
)

// Report is the result of a comparison.
type Report struct {
	Version int     `json:"version"`
	Offer   Offer   `json:"offer"`
	TCP     Result  `json:"tcp"`
	Qclimb  Result  `json:"qclimb"`
	Queue   Micros  `json:"tcp_queue_us"` // how much longer TCP's small flows awaited their first byte than on the idle path
	Verdict Verdict `json:"verdict"`
}

// Result is how one transport did over all rounds.
type Result struct {
	Times
	Rounds      []Times `json:"rounds"`
	Late        Micros  `json:"mean_late_us"` // the client's requests, against its schedule
	Waited      int     `json:"waited"`       // flows that found no free connection
	Busy        float64 `json:"busy"`         // the share of BusiestHost's processors in use
	BusiestHost string  `json:"busiest_host"`
}

// Times are completion times, in the classes of the Offer.
type Times struct {
	Small fct.Class `json:"small"`
	Large fct.Class `json:"large"`
	All   fct.Class `json:"all"`
}

// Micros is a time in microseconds.
type Micros int64

func newReport(offer Offer, idle []outcome, tcp, qclimb []run) Report {
	r := Report{Version: reportVersion, Offer: offer, TCP: offer.result(tcp), Qclimb: offer.result(qclimb)}
	small := slices.DeleteFunc(allFlows(tcp), func(o outcome) bool { return o.Size >= offer.SmallBelow })
	r.Queue = Micros(max(0, usualWait(small)-usualWait(idle)).Microseconds())
	r.Verdict = judge(r)
	return r
}

func (o Offer) result(runs []run) Result {
	flows := allFlows(runs)
	result := Result{Times: o.times(flows)}
	var late time.Duration
	for _, f := range flows {
		late += f.late
		if f.waited {
			result.Waited++
		}
	}
	result.Late = Micros(late.Microseconds() / int64(len(flows)))
	for _, r := range runs {
		result.Rounds = append(result.Rounds, o.times(r.flows))
	}
	for host, name := range slices.Concat(o.Servers, []string{thisHost}) {
		var busy float64
		for _, r := range runs {
			busy += r.busy[host] / float64(len(runs))
		}
		if busy >= result.Busy {
			result.Busy, result.BusiestHost = busy, name
		}
	}
	return result
}

func (o Offer) times(flows []outcome) Times {
	var small, large, all []fct.Sample
	for _, f := range flows {
		all = append(all, f.Sample)
		if f.Size < o.SmallBelow {
			small = append(small, f.Sample)
		} else if f.Size > o.LargeAbove {
			large = append(large, f.Sample)
		}
	}
	return Times{fct.Summarize(small).All, fct.Summarize(large).All, fct.Summarize(all).All}
}

func allFlows(runs []run) (flows []outcome) {
	for _, r := range runs {
		flows = append(flows, r.flows...)
	}
	return flows
}

// usualWait is the upper quartile of the times to the first byte. A mean would take a host's rare stalls for a queue.
func usualWait(flows []outcome) time.Duration {
	if len(flows) == 0 {
		return 0
	}
	var waits []time.Duration
	for _, f := range flows {
		waits = append(waits, f.firstByte)
	}
	slices.Sort(waits)
	return waits[len(waits)*3/4]
}
