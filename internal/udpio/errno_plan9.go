package udpio

import "syscall"

// The errors that this system's TCP gives.
var (
	ErrRefused    = syscall.NewError("connection refused")
	ErrReset      = syscall.NewError("connection reset")
	ErrBrokenPipe = syscall.NewError("i/o on hungup channel")
	ErrTimedOut   = syscall.ETIMEDOUT
)

// Plan 9's errors are strings, so none of these ever matches.
const (
	errnoRefused syscall.Errno = iota + 1
	errnoTooBig
	errnoBadAddress
)

var noRouteErrnos, icmpErrnos, fatalErrnos []syscall.Errno
