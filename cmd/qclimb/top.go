package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/qclimb/qclimb/internal/status"
	"github.com/qclimb/qclimb/internal/tool/top"
)

const minTopInterval = 100 * time.Millisecond

type topFlags struct {
	view     top.View
	interval time.Duration
	once     bool
}

func newTopCommand() *cobra.Command {
	var f topFlags
	cmd := &cobra.Command{
		Use:   "top URL",
		Short: "Watch a program's connections, and what they wait for",
		Long: `Show the listeners, slowest recent flows and connections of a program that serves
qdebug.Handler at URL. It refreshes until Ctrl-C, and a narrow terminal gets fewer
columns. If the output is not a terminal, it prints once.

Five columns give the time that written bytes have waited:
  WINDOW  the path was full
  CREDIT  the receiving host held them back
  READER  the peer's application had yet to read
  SOCKET  the program's socket was full
  TURN    its other flows went first
HELD BY is the present cause. CWND and GRANTED are the window and the credit now.
BACKLOG is what the peer has yet to acknowledge, and LOST counts packets.`,
		Example: `  qclimb top http://localhost:6060/debug/qclimb
  qclimb top http://localhost:6060/debug/qclimb --once --sort backlog --match 10.0.0.2`,
		Args: f.check,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags, query := cmd.Flags(), &f.view.Query
	flags.SortFlags = false
	flags.BoolVar(&f.once, "once", false, "print every column once, and exit")
	flags.DurationVar(&f.interval, "interval", 2*time.Second, "the time between refreshes")
	flags.StringVar(&query.Sort, "sort", status.DefaultQuery.Sort, "which connections come first: those with most "+strings.Join(status.Sorts(), ", "))
	flags.StringVar(&query.Match, "match", "", "show only what has this text in an address, transport, name or label")
	flags.IntVar(&query.Limit, "limit", status.DefaultLimit, "the most rows in each list")
	return cmd
}

func (f *topFlags) check(_ *cobra.Command, args []string) (err error) {
	if len(args) != 1 {
		return errors.New("give one URL, such as http://localhost:6060/debug/qclimb")
	}
	if f.interval < minTopInterval {
		return fmt.Errorf("--interval is %v: give %v or more", f.interval, minTopInterval)
	}
	if err := f.view.Query.Check(); err != nil {
		return fmt.Errorf("--%w", err)
	}
	f.view.Page, err = top.ParseURL(args[0])
	return err
}

func (f *topFlags) run(cmd *cobra.Command) error {
	f.view.Out = cmd.OutOrStdout()
	if f.once || !isTerminal(f.view.Out) {
		return f.view.Print(cmd.Context())
	}
	return f.view.Watch(cmd.Context(), f.interval, func() (size top.Size) {
		size.Width, size.Height, _ = term.GetSize(int(f.view.Out.(*os.File).Fd())) // zero is no bound
		return size
	})
}
