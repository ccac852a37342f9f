package main

import (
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
	keepDefault := comparison.defaultWins(r) && !f.keepFitted && r.MaxSlowdown == 0 // a cap is bought with the mean
	remarks = append(remarks, comparison.verdict(r, keepDefault)...)
	heading := fmt.Sprintf("%s uses %d of %d queues for %s at load %v.\n", r.Method, policy.Queues, r.Queues, source, r.Load)
	made.summary = strings.Join(append([]string{heading, comparison.table()}, remarks...), "\n") + "\n"
	if keepDefault {
		policy = priority.Policy{Queues: r.Queues, HostQueues: policy.HostQueues, IgnoreWriteLength: r.IgnoreSizes, IgnorePredictions: r.IgnoreSizes}
	}
	made.file, err = priority.Format(policy)
	return made, err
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
