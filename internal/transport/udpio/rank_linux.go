package udpio

import "golang.org/x/sys/unix"

// priorities are SO_PRIORITY for each Rank. By default pfifo_fast and fq serve 6 first, and give 4 and 0 the band
// that TCP has. Their last band would starve behind TCP's bulk. A priomap of the operator's can tell all three apart.
var priorities = [...]int32{First: 6, Middle: 4, Last: 0}

var cmsgPriority = cmsgKind{unix.SOL_SOCKET, unix.SO_PRIORITY}

// Ranks reports whether the kernel takes a priority for each packet, as Linux does from 6.14.
func Ranks() bool {
	fd, err := openUDP(false)
	if err != nil {
		return false
	}
	defer closeDescriptor(fd)
	return askKernel(fd).ranks
}

// takesPriority makes a send that is refused in any case, for its size: but as invalid, if the control message is unknown.
func takesPriority() bool {
	fd, err := openUDP(false)
	if err != nil {
		return false
	}
	defer closeDescriptor(fd)
	control := appendCmsg(new(controlBuffer).bytes()[:0], cmsgPriority, priorities[First])
	err = unix.Sendmsg(int(fd), make([]byte, MaxTrain+1), control, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: 9}, 0)
	return err == unix.EMSGSIZE || err == unix.ENETUNREACH //nolint:errorlint // it is a bare errno
}

// chooseMarks follows Options.Control, which may have set a TOS or a priority. It comes before connecting, or the kernel would forget the route.
func (s *Socket) chooseMarks(o Options) {
	fd := uintptr(s.fast.fd)
	s.ranks = askKernel(fd).ranks && (o.Control == nil || option(fd, unix.SOL_SOCKET, unix.SO_PRIORITY) == 0)
	if !s.connected || o.UsualTOS == 0 {
		return
	}
	if set := setTOS(fd, !s.ipv6, o.UsualTOS); set {
		s.usualTOS = o.UsualTOS
	}
	if s.ranks && o.UsualRank != Unranked {
		if set := setOption(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, int(priorities[o.UsualRank])); set {
			s.usualRank = o.UsualRank
		}
	}
}

// appendRank follows the control message for the TOS, if there is one, since that sets a priority too.
func (s *Socket) appendRank(control []byte, rank Rank) []byte {
	if !s.ranks || rank == Unranked || rank == s.usualRank && len(control) == 0 {
		return control
	}
	return appendCmsg(control, cmsgPriority, priorities[rank])
}
