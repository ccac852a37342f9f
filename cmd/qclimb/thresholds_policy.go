package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/internal/input/textfile"
	"github.com/qclimb/qclimb/internal/lab/thresholds"
	"github.com/qclimb/qclimb/priority"
)

type madePolicy struct {
	file    []byte
	summary string
}

func (f *thresholdsFlags) makePolicy(ctx context.Context, stderr io.Writer) (made madePolicy, err error) {
	counts, source, err := f.countSizes(ctx, stderr)
	if err != nil {
		return made, err
	}
	sizes, err := thresholds.NewSizes(counts, thresholds.PacketBytes)
	if err != nil {
		return made, err
	}
	r := f.request
	policy, remarks, err := sizes.Policy(r)
	if err != nil {
		return made, err
	}
	comparison, err := compareWithDefault(sizes, policy, r)
	if err != nil {
		return made, err
	}
	heading := fmt.Sprintf("%s uses %d of %d queues for %s at load %v.\n", r.Method, policy.Queues, r.Queues, source, r.Load)
	made.summary = strings.Join(append([]string{heading, comparison}, remarks...), "\n") + "\n"
	made.file, err = priority.Format(policy)
	return made, err
}

func compareWithDefault(sizes thresholds.Sizes, policy priority.Policy, r thresholds.Request) (string, error) {
	const noise = 0.02
	ours, err := policy.Compile()
	standard, standardErr := priority.Policy{Queues: r.Queues}.Compile()
	if err := cmp.Or(err, standardErr); err != nil {
		return "", err
	}
	table := fmt.Sprintf("Mean completion time on one simulated link, where an idle link gives 1:\n%-16s %11s %8s %7s",
		"", "this policy", "default", "change")
	for knowledge, name := range []string{thresholds.Known: "sizes known", thresholds.Unknown: "sizes unknown"} {
		got := sizes.Outcome(ours, r.Load, thresholds.Knowledge(knowledge))
		was := sizes.Outcome(standard, r.Load, thresholds.Knowledge(knowledge))
		table += fmt.Sprintf("\n  %-14s %11.2f %8.2f %+6.0f%%", name, got, was, 100*(got/was-1))
		if got > was*(1+noise) {
			table += "  the default is better"
		}
	}
	return table, nil
}

// checkPolicyFile prints the policy as processes would apply it.
func checkPolicyFile(cmd *cobra.Command, path string) error {
	policy, err := interruptible(cmd.Context(), func() (priority.Policy, error) { return readPolicy(path) })
	if err != nil {
		return err
	}
	table, err := policy.Compile()
	if err != nil {
		return err
	}
	file, err := priority.Format(table.Policy())
	if err != nil {
		return err
	}
	_, err = cmd.OutOrStdout().Write(file)
	return err
}

// readPolicy is priority.Load, but for standard input and pipes too.
func readPolicy(path string) (priority.Policy, error) {
	const pastTheLimit = 1 << 20 // which Parse refuses
	r, name, err := textfile.Open(path)
	if err != nil {
		return priority.Policy{}, err
	}
	defer func() { _ = r.Close() }()
	data, err := io.ReadAll(io.LimitReader(r, pastTheLimit))
	if err != nil {
		return priority.Policy{}, err
	}
	policy, err := priority.Parse(data)
	if err != nil {
		return policy, fmt.Errorf("%s: %s", name, strings.TrimPrefix(err.Error(), "priority: "))
	}
	return policy, nil
}
