package udpio

import (
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// kernelTraits are what a successful setsockopt does not prove. gVisor accepts any UDP option.
type kernelTraits struct {
	// gso has to be asked, because a kernel without it may ignore the control message and send a train as one datagram.
	gso bool
	// ignoresCmsgs means that a send's control messages set neither its TOS nor its source, as on gVisor.
	ignoresCmsgs bool
	// ranks means that they may set its SO_PRIORITY.
	ranks bool
}

var kernel struct {
	once sync.Once
	kernelTraits
}

// askKernel examines the kernel once, by way of any UDP socket.
func askKernel(fd uintptr) kernelTraits {
	kernel.once.Do(func() {
		_, err := unix.GetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT)
		kernel.gso = err == nil
		kernel.ignoresCmsgs = !kernel.gso && losesTOS() // a real Linux that has GSO is spared the test
		kernel.ranks = kernel.gso && takesPriority()
	})
	return kernel.kernelTraits
}

// losesTOS reports whether a datagram with a TOS control message crosses loopback, and arrives without that TOS.
func losesTOS() bool {
	const tos, wait = 0x22, 100 * time.Millisecond
	fd, err := openUDP(false)
	if err != nil {
		return false
	}
	defer closeDescriptor(fd)
	setOption(fd, unix.IPPROTO_IP, unix.IP_RECVTOS, 1)
	if err := bindTo(fd, netip.MustParseAddrPort("127.0.0.1:0"), false); err != nil {
		return false
	}
	if err := callWith(unix.SYS_CONNECT, fd, boundAddress(fd).get(), false); err != nil {
		return false
	}
	control := new(controlBuffer).bytes()
	if err := unix.Sendmsg(int(fd), []byte{0}, appendCmsg(control[:0], cmsgTOS4, sentTOS4(tos)), nil, 0); err != nil {
		return false
	}
	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(wait.Milliseconds()))
	_, size, _, _, err := unix.Recvmsg(int(fd), make([]byte, 1), control, unix.MSG_DONTWAIT)
	if err != nil {
		return false
	}
	var in Incoming
	new(Socket).parseMarks(control[:size], &in)
	return in.TOS != tos
}
