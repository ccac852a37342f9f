// Package netns gives a child process a network of its own, without root.
package netns

import "errors"

// ErrUnavailable means that the system lacks or forbids user and network namespaces.
var ErrUnavailable = errors.New("this system gives us no network namespace")
