package main

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
)

func printIndentedJSON[T any](cmd *cobra.Command, report T) error {
	encoder := json.NewEncoder(cmd.OutOrStdout())
	encoder.SetIndent("", "  ")
	return encoder.Encode(report)
}

func checkOutputIsNoInput(output string, inputs ...string) error {
	for _, input := range inputs {
		out, outErr := os.Stat(output)
		in, inErr := os.Stat(input)
		if outErr == nil && inErr == nil && out.Mode().IsRegular() && os.SameFile(in, out) {
			return fmt.Errorf("-o would overwrite the input %s: give another file", input)
		}
	}
	return nil
}

// withOutput has work write to path, or to standard output if that is "-". A file appears whole
// or not at all. It is opened first, so that a bad path costs no long wait.
func withOutput(cmd *cobra.Command, path string, work func(io.Writer) error) error {
	if path == "-" {
		return work(cmd.OutOrStdout())
	}
	old, err := os.Stat(path)
	exists := err == nil
	if exists && !old.Mode().IsRegular() { // a device or a pipe must not be replaced
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return cannotWrite(path, err)
		}
		return cmp.Or(work(file), file.Close())
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	// Unlike os.CreateTemp, this leaves the permissions to the umask.
	draft := filepath.Join(filepath.Dir(path), ".qclimb-"+rand.Text())
	file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return cannotWrite(path, err)
	}
	defer func() { _, _ = file.Close(), os.Remove(draft) }()
	if exists {
		_ = file.Chmod(old.Mode().Perm()) // not every file system has permissions
	}
	if err := work(file); err != nil {
		return err
	}
	if err := cmp.Or(file.Sync(), file.Close()); err != nil {
		return cannotWrite(path, err)
	}
	if err := os.Rename(draft, path); err != nil {
		return cannotWrite(path, err)
	}
	return nil
}

func cannotWrite(path string, err error) error {
	if named, ok := errors.AsType[*fs.PathError](err); ok {
		err = named.Err // the draft's name would only puzzle
	}
	return fmt.Errorf("cannot write %s: %w: give -o a file in a directory that you can write to", path, err)
}
