package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/priority"
)

const policyFlagUsage = "policy `file`, as \"qclimb thresholds\" writes it (default: the built-in policy)"

func checkPolicyFlag(cmd *cobra.Command, path string) error {
	if cmd.Flags().Changed("policy") && (path == "" || path == "-") {
		return errors.New("--policy needs a file that can be read again: name one, or leave it out for the built-in policy")
	}
	return nil
}

// policyDSCP returns the code points of a policy file, or the built-in ones if the path is empty.
func policyDSCP(path string) (_ []uint8, err error) {
	var policy priority.Policy
	if path != "" {
		if policy, err = priority.Load(path); err != nil {
			return nil, err
		}
	}
	table, err := policy.Compile()
	if err != nil {
		return nil, err
	}
	return table.Policy().DSCP, nil
}
