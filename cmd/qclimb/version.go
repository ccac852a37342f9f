package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/internal/transport/wire"
	"github.com/qclimb/qclimb/priority"
)

// modelFormat is the newest. A model that needs no more is written in an older one.
const modelFormat = 2

type versionReport struct {
	Module       string `json:"module_version"`
	Commit       string `json:"commit"` // empty if the build did not record it
	Modified     bool   `json:"modified"`
	Go           string `json:"go"`
	Platform     string `json:"platform"`
	WireProtocol int    `json:"wire_protocol"`
	ModelFormat  int    `json:"model_format"`
	PolicyFormat int    `json:"policy_format"`
}

func newVersionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Print the versions of this program, its protocol and its file formats",
		Long: `Print the module's version, the commit and the Go release that this program was
built from, and the newest wire protocol, model format and policy format that it knows.
"go build" and "go install" record the commit in a clone, and "go run" does not.`,
		Example: `  qclimb version
  qclimb version --json`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unexpected argument %q: version takes none", args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return printVersion(cmd, asJSON) },
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON instead of text")
	return cmd
}

// addVersionFlag gives the root command --version, and otherwise leaves it to print its help.
func addVersionFlag(root *cobra.Command) {
	wanted := root.Flags().Bool("version", false, "print what \"qclimb version\" does")
	root.RunE = func(cmd *cobra.Command, _ []string) error {
		if *wanted {
			return printVersion(cmd, false)
		}
		return cmd.Help()
	}
}

func printVersion(cmd *cobra.Command, asJSON bool) error {
	build, _ := debug.ReadBuildInfo()
	report, err := newVersionReport(cmp.Or(build, new(debug.BuildInfo)))
	if err != nil {
		return err
	}
	if asJSON {
		return printIndentedJSON(cmd, report)
	}
	_, err = fmt.Fprint(cmd.OutOrStdout(), report.text())
	return err
}

func newVersionReport(build *debug.BuildInfo) (r versionReport, err error) {
	r = versionReport{
		Module: cmp.Or(build.Main.Version, "(devel)"), Go: runtime.Version(),
		Platform: runtime.GOOS + "/" + runtime.GOARCH, WireProtocol: wire.SealedVersion, ModelFormat: modelFormat,
	}
	for _, setting := range build.Settings {
		switch setting.Key {
		case "vcs.revision":
			r.Commit = setting.Value
		case "vcs.modified":
			r.Modified = setting.Value == "true"
		}
	}
	r.PolicyFormat, err = policyFormat()
	return r, err
}

// policyFormat reads the version from a file that this program writes, so that package priority need not export it.
func policyFormat() (int, error) {
	file, err := priority.Format(priority.Policy{})
	if err != nil {
		return 0, err
	}
	var head struct{ Version int }
	err = json.Unmarshal(file, &head)
	return head.Version, err
}

func (r versionReport) text() string {
	commit := cmp.Or(r.Commit, "not recorded")
	if r.Modified {
		commit += ", with changes"
	}
	return fmt.Sprintf(`qclimb         %s
commit         %s
built with     %s for %s
wire protocol  %d
model format   %d
policy format  %d
`, r.Module, commit, r.Go, r.Platform, r.WireProtocol, r.ModelFormat, r.PolicyFormat)
}
