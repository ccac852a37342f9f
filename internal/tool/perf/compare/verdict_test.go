package compare

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/qclimb/qclimb/internal/lab/fct"
)

var testOffer = Offer{Servers: []string{"far:7575"}, LinkRate: 1e9, Rate: 7e8, SmallBelow: 100_000, LargeAbove: 1_000_000}

// rounds makes one for each time of a small flow, each with a large flow too. Times are in ms.
func rounds(large float64, small ...float64) (runs []run) {
	flow := func(size int64, ms float64) outcome {
		took := time.Duration(ms * float64(time.Millisecond))
		return outcome{Sample: fct.Sample{Size: size, Time: took}, firstByte: took}
	}
	for _, ms := range small {
		runs = append(runs, run{flows: []outcome{flow(1000, ms), flow(2_000_000, large)}, busy: []float64{0.2, 0.1}})
	}
	return runs
}

func steady(large, small float64) []run {
	return rounds(large, small, small, small, small, small, small)
}

var idle = []outcome{{firstByte: 100 * time.Microsecond}}

func TestFindings(t *testing.T) {
	const noise = "the difference is within the noise of 6 rounds, or under a tenth."
	for name, c := range map[string]struct {
		tcp, qclimb []run
		finding     Finding
		sentence    string
	}{
		"a gain":             {rounds(100, 8, 9, 7, 8, 6, 10), steady(100, 1), Gain, "small flows finish 8.0 times as fast over qclimb."},
		"in three rounds":    {rounds(100, 8, 9, 7), rounds(100, 1, 1, 1), Gain, "small flows finish 8.0 times as fast over qclimb."},
		"only overall":       {steady(199, 1), steady(99, 1), Gain, "all flows together finish 2.0 times as fast over qclimb."},
		"at a cost":          {steady(100, 20), steady(120, 2.5), Mixed, "small flows finish 8.0 times as fast over qclimb, but large flows finish 1.2 times as fast over TCP."},
		"a loss":             {steady(100, 2), steady(100, 3), TCPBetter, "TCP is better here: small flows finish 1.5 times as fast over TCP."},
		"no queue":           {steady(2, 0.2), steady(2, 0.2), NoQueue, "small flows gain nothing, since no queue builds."},
		"no queue, and loss": {steady(2, 0.2), steady(2, 0.4), NoQueue, "small flows gain nothing, since no queue builds, and small flows finish 2.0 times as fast over TCP."},
		"one bad round":      {rounds(1000, 2, 2, 2, 2, 2, 200), steady(1000, 2), WithinNoise, noise},
		"rounds disagree":    {rounds(100, 8, 1, 8, 1, 8, 1), steady(100, 2), WithinNoise, noise},
		"steady but slight":  {steady(100, 2.1), steady(100, 2), WithinNoise, noise},
	} {
		assert.Equal(t, Verdict{c.finding, []Doubt{}, c.sentence}, newReport(testOffer, idle, c.tcp, c.qclimb).Verdict, name)
	}
}

func TestAVerdictOfNoGainNamesTheCap(t *testing.T) {
	offer := testOffer
	offer.Rate, offer.Capped = 1e8, true
	assert.Equal(t, "small flows gain nothing, since no queue builds at the load that --max-rate allows (10% of the link).",
		newReport(offer, idle, steady(2, 0.2), steady(2, 0.2)).Verdict.Sentence)
}

func TestADoubtOnEitherSideMakesAGainInconclusive(t *testing.T) {
	for _, c := range []struct {
		doubt  Doubt
		spoil  func(run)
		reason string
	}{
		{ProcessorBound, func(r run) { r.busy[0] = 0.95 }, "the processors of far:7575 were 95% busy and may have been the bound"},
		{ProcessorBound, func(r run) { r.busy[1] = 0.9 }, "the processors of this host were 90% busy and may have been the bound"},
		{BehindSchedule, func(r run) { r.flows[0].late = 6 * time.Millisecond }, "the client fell behind its schedule (by 3.00 ms a flow)"},
		{OutOfConnections, func(r run) { r.flows[0].waited = true }, "flows had to wait for a connection"},
	} {
		for side := range 2 {
			sides := [][]run{steady(100, 8), steady(100, 1)}
			for _, r := range sides[side] {
				c.spoil(r)
			}
			verdict := newReport(testOffer, idle, sides[0], sides[1]).Verdict
			assert.Equal(t, []Doubt{c.doubt}, verdict.Doubts)
			assert.Contains(t, verdict.Sentence, "inconclusive, because "+c.reason)
		}
	}
}

func TestTheTable(t *testing.T) {
	assert.Equal(t, `Times in ms, over 6 rounds    flows       TCP    qclimb   TCP/qclimb
Under 100 KB, mean                6      8.00      1.00   8.00
Under 100 KB, p99                 6      8.00      1.00   8.00
Over 1 MB, mean                   6    100.00    100.00   1.00 (no clear difference)
All, mean                        12     54.00     50.50   1.07 (no clear difference)

Queue that TCP built                     7.90
Client behind schedule, mean             0.00      0.00
Busiest host's processors                 20%       20%

Verdict: small flows finish 8.0 times as fast over qclimb.`, newReport(testOffer, idle, steady(100, 8), steady(100, 1)).String())
}
