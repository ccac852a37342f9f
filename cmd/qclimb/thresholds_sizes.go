package main

import (
	"context"
	"fmt"
	"io"

	"github.com/qclimb/qclimb/internal/lab/thresholds"
	"github.com/qclimb/qclimb/internal/lab/workload"
	"github.com/qclimb/qclimb/internal/tool/fleet"
)

// countSizes returns the sizes from the source that the flags name, and a few words for them.
func (f *thresholdsFlags) countSizes(ctx context.Context, stderr io.Writer) (counts []thresholds.Count, source string, err error) {
	switch {
	case f.prometheus != "":
		buckets, err := fleet.FlowSizes(ctx, f.prometheus, f.window)
		if err != nil {
			return nil, "", fmt.Errorf("reading the fleet's sizes: %w", err)
		}
		var flows float64
		for _, b := range buckets {
			// A size at its bucket's top puts thresholds between buckets, where they cut no common size in two.
			counts, flows = append(counts, thresholds.Count{Size: b.UpTo, Flows: b.Flows}), flows+b.Flows
		}
		return counts, flowsInWords(flows), nil
	case f.workload != "":
		sizes, err := workload.ByName(f.workload)
		if err != nil {
			return nil, "", err
		}
		const quantiles = 200_000 // enough to reach the last point of every published tail
		for i := range quantiles {
			counts = append(counts, thresholds.Count{Size: sizes.Quantile((float64(i) + 0.5) / quantiles), Flows: 1})
		}
		return counts, sizes.Name, nil
	}
	flows, err := readTrace(f.trace, stderr)
	if err != nil {
		return nil, "", err
	}
	counts = make([]thresholds.Count, len(flows))
	for i, flow := range flows {
		counts[i] = thresholds.Count{Size: flow.Size, Flows: 1}
	}
	return counts, flowsInWords(float64(len(flows))), nil
}

func flowsInWords(flows float64) string {
	if flows == 1 {
		return "1 flow"
	}
	return fmt.Sprintf("%.0f flows", flows)
}
