package kswitch

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/vishvananda/netns"
)

// Namespace is a network namespace, kept alive by a file descriptor.
type Namespace struct{ handle netns.NsHandle }

func newNamespace() (n Namespace, err error) {
	err = onBorrowedThread(func() (err error) {
		if n.handle, err = netns.New(); err != nil {
			return lacks("network namespaces (CONFIG_NET_NS and CAP_SYS_ADMIN)", err)
		}
		return nil
	})
	return n, err
}

// Do calls f on a thread in the namespace. The sockets that f opens and the processes that
// it starts stay there, but the goroutines that it starts are outside.
func (n Namespace) Do(f func() error) error {
	return onBorrowedThread(func() error {
		if err := netns.Set(n.handle); err != nil {
			return fmt.Errorf("entering a namespace: %w", err)
		}
		return f()
	})
}

// Sysctl changes a setting of this namespace, such as net.ipv4.tcp_ecn.
func (n Namespace) Sysctl(name, value string) error {
	return n.Do(func() error {
		if err := os.WriteFile("/proc/sys/"+strings.ReplaceAll(name, ".", "/"), []byte(value), 0); err != nil {
			return lacks("the sysctl "+name, err)
		}
		return nil
	})
}

// onBorrowedThread lets f change its thread's namespace, and then changes it back.
func onBorrowedThread(f func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		home, err := netns.Get()
		if err != nil {
			runtime.UnlockOSThread()
			done <- lacks("network namespaces and /proc", err)
			return
		}
		err = f()
		// A thread that cannot return stays locked, and so ends with this goroutine.
		if netns.Set(home) == nil {
			runtime.UnlockOSThread()
		}
		done <- errors.Join(err, home.Close())
	}()
	return <-done
}
