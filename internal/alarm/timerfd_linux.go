package alarm

import (
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// timerfd rings through the runtime's poller, which wakes at once for a
// descriptor but rounds its own timeouts up to a millisecond.
type timerfd struct {
	file *os.File
	rung [8]byte

	mu sync.Mutex
	fd int // -1 once closed, since the number may be reused
}

// New returns an alarm that is not set.
func New() Alarm {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return newPortable()
	}
	return &timerfd{file: os.NewFile(uintptr(fd), "timerfd"), fd: fd}
}

func (a *timerfd) Set(d time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.fd >= 0 {
		// Zero would disarm the timer. With a good descriptor and time, the call cannot fail.
		_ = unix.TimerfdSettime(a.fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(max(d, 1)))}, nil)
	}
}

func (a *timerfd) Wait() bool {
	_, err := a.file.Read(a.rung[:])
	return err == nil
}

func (a *timerfd) Close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.fd = -1
	_ = a.file.Close()
}
