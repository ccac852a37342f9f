package testenv

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/qclimb/qclimb/internal/test/netns"
)

// rerun runs t alone in a child process with a namespace of its own, and fails or skips if the child does.
func rerun(t testing.TB, variable string) {
	t.Helper()
	var output bytes.Buffer
	child := Self(t.Context(), t, childArguments(t)...)
	child.Env = append(os.Environ(), variable, "GORACE=atexit_sleep_ms=0 "+os.Getenv("GORACE"))
	child.Stdout, child.Stderr = &output, &output
	child.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}

	// Pdeathsig fires when the starting thread ends, so keep that thread.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := startInNamespace(t, child); err != nil {
		Need(t, false, "needs permission to make a network namespace: "+err.Error())
	}
	err := child.Wait()
	relay(t, output.String(), err)
}

// startInNamespace leaves the namespace to unshare under an emulator, since qemu-user's clone makes none.
func startInNamespace(t testing.TB, child *exec.Cmd) error {
	if os.Getenv(emulatorVariable) == "" {
		return netns.StartPrivileged(child)
	}
	NeedProgram(t, "unshare", "util-linux")
	prefix := []string{"unshare", "--net"}
	if os.Geteuid() != 0 {
		prefix = append(prefix, "--map-root-user")
	}
	trial := exec.Command(prefix[0], append(prefix[1:], "true")...)
	if output, err := trial.CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	child.Path, child.Args = trial.Path, append(prefix, child.Args...)
	return child.Start()
}

func childArguments(t testing.TB) []string {
	levels := strings.Split(t.Name(), "/")
	for i, level := range levels {
		levels[i] = "^" + regexp.QuoteMeta(level) + "$"
	}
	pattern := strings.Join(levels, "/")
	arguments := []string{"-test.v", "-test.run=" + pattern}
	inherited := []string{"test.short", "test.timeout", "test.gocoverdir"}
	if _, ok := t.(*testing.B); ok {
		arguments = []string{"-test.v", "-test.run=^$", "-test.bench=" + pattern}
		inherited = append(inherited, "test.benchtime", "test.benchmem", "test.count", "test.cpu")
	}
	for _, name := range inherited {
		if value := flag.Lookup(name).Value.String(); value != "" {
			arguments = append(arguments, "-"+name+"="+value)
		}
	}
	return arguments
}

var benchmarkResult = regexp.MustCompile(`(?m)^Benchmark\S*\s+\d+\s.*\n`)

func relay(t testing.TB, output string, exit error) {
	t.Helper()
	// The bar keeps tools that read test output from taking the child's for ours.
	quoted := "in the namespace:\n| " + strings.ReplaceAll(strings.TrimSpace(output), "\n", "\n| ")
	verdict := func(word string) bool {
		return regexp.MustCompile(`--- ` + word + `: ` + regexp.QuoteMeta(t.Name()) + `\s`).MatchString(output)
	}
	_, benchmark := t.(*testing.B)
	switch {
	case exit != nil:
		t.Fatalf("%v %s", exit, quoted)
	case verdict("SKIP"):
		t.Skip(quoted)
	case verdict("PASS"):
		t.Log(quoted)
	case benchmark && benchmarkResult.MatchString(output):
		fmt.Print(strings.Join(benchmarkResult.FindAllString(output, -1), ""))
		t.SkipNow()
	default:
		t.Fatalf("the test did not run %s", quoted)
	}
}
