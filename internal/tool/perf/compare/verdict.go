package compare

import (
	"fmt"
	"slices"
	"strings"
)

const (
	// leastQueue is above what load adds to the hosts' own delay.
	leastQueue Micros = 200
	// mostLate is far more than an unloaded host takes to wake.
	mostLate Micros = 1000
	// mostBusy is a mean over a run, so bursts of flows will have found no processor free.
	mostBusy = 0.85
)

// Finding is what the times show.
type Finding string

// The findings.
const (
	Gain        Finding = "gain"
	Mixed       Finding = "mixed"
	TCPBetter   Finding = "tcp-better"
	NoQueue     Finding = "no-queue"
	WithinNoise Finding = "within-noise"
)

// Doubt is a reason why the times may not be the network's.
type Doubt string

// The doubts.
const (
	ProcessorBound   Doubt = "processor-bound"
	BehindSchedule   Doubt = "behind-schedule"
	OutOfConnections Doubt = "out-of-connections"
)

// Verdict judges a Report. Any doubt makes its finding inconclusive.
type Verdict struct {
	Finding  Finding `json:"finding"`
	Doubts   []Doubt `json:"doubts"`
	Sentence string  `json:"sentence"`
}

func judge(r Report) Verdict {
	finding, words := find(r)
	doubts, reasons := doubt(r)
	if len(doubts) > 0 {
		words = fmt.Sprintf("inconclusive, because %s; as measured, %s", strings.Join(reasons, " and "), words)
	}
	return Verdict{finding, doubts, words + "."}
}

func find(r Report) (Finding, string) {
	small, large, all := r.differences()
	ranked := []difference{small, all, large}
	won, lost := slices.IndexFunc(ranked, difference.won), slices.IndexFunc(ranked, difference.lost)
	switch {
	case r.Queue < leastQueue && !small.won():
		words := "small flows gain nothing, since no queue builds" + r.Offer.capWords()
		if lost >= 0 {
			words += ", and " + ranked[lost].words()
		}
		return NoQueue, words
	case won >= 0 && lost >= 0:
		return Mixed, ranked[won].words() + ", but " + ranked[lost].words()
	case won >= 0:
		return Gain, ranked[won].words()
	case lost >= 0:
		return TCPBetter, "TCP is better here: " + ranked[lost].words()
	}
	return WithinNoise, fmt.Sprintf("the difference%s is within the noise of %d rounds, or under a tenth", r.Offer.capWords(), len(r.TCP.Rounds))
}

// capWords warn that more load might show more.
func (o Offer) capWords() string {
	if !o.Capped {
		return ""
	}
	return fmt.Sprintf(" at the load that --max-rate allows (%s of the link)", percent(o.Rate/o.LinkRate))
}

func (d difference) words() string {
	if d.won() {
		return fmt.Sprintf("%s finish %.1f times as fast over qclimb", d.class, d.speedup)
	}
	return fmt.Sprintf("%s finish %.1f times as fast over TCP", d.class, 1/d.speedup)
}

func doubt(r Report) (doubts []Doubt, reasons []string) {
	doubts = []Doubt{}
	add := func(d Doubt, reason string) { doubts, reasons = append(doubts, d), append(reasons, reason) }
	busier := r.TCP
	if r.Qclimb.Busy > busier.Busy {
		busier = r.Qclimb
	}
	if busier.Busy >= mostBusy {
		add(ProcessorBound, fmt.Sprintf("the processors of %s were %s busy and may have been the bound", busier.BusiestHost, percent(busier.Busy)))
	}
	if late := max(r.TCP.Late, r.Qclimb.Late); late > mostLate {
		add(BehindSchedule, fmt.Sprintf("the client fell behind its schedule (by %s ms a flow)", late.millis()))
	}
	if waited := r.TCP.Waited + r.Qclimb.Waited; waited > 0 {
		add(OutOfConnections, fmt.Sprintf("flows had to wait for a connection (%d over TCP, %d over qclimb: lower --load)", r.TCP.Waited, r.Qclimb.Waited))
	}
	return doubts, reasons
}
