package testenv

import (
	"errors"
	"io"
	"net"
	"sync"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/windows"
)

// NeedRefusals ends the test unless a connected UDP socket hears "port unreachable", as it does not under Wine 8.0.
func NeedRefusals(t testing.TB) {
	t.Helper()
	heard, err := hearsRefusals()
	require.NoError(t, err)
	Need(t, heard, "needs a UDP socket that hears \"port unreachable\"")
}

var hearsRefusals = sync.OnceValues(func() (bool, error) {
	// A socket connected elsewhere refuses datagrams, and keeps others from taking its port.
	holder, err := net.Dial("udp4", "127.0.0.1:9")
	if err != nil {
		return false, err
	}
	defer holder.Close()
	conn, err := net.DialUDP("udp4", nil, holder.LocalAddr().(*net.UDPAddr))
	if err != nil {
		return false, err
	}
	defer conn.Close()           //nolint:errcheck // it was only a probe
	raw, _ := conn.SyscallConn() // fails only for a nil conn
	_ = raw.Control(func(fd uintptr) {
		var returned uint32
		on := uint32(1)
		err = windows.WSAIoctl(windows.Handle(fd), windows.SIO_UDP_CONNRESET, (*byte)(unsafe.Pointer(&on)), 4, nil, 0, &returned, nil, 0)
	})
	if err != nil {
		return false, err
	}
	if _, err := conn.Write([]byte{0}); err != nil {
		return false, err
	}
	_ = conn.SetReadDeadline(time.Now().Add(time.Second)) // fails only when closed
	_, err = conn.Read(make([]byte, 1))
	return errors.Is(err, windows.WSAECONNRESET), nil
})

// NeedResets ends the test unless closing TCP with no linger gives the peer an error. Wine 8.0 may give it EOF.
func NeedResets(t testing.TB) {
	t.Helper()
	l, err := net.Listen("tcp4", "127.0.0.1:0")
	require.NoError(t, err)
	defer l.Close()
	client, err := net.Dial("tcp4", l.Addr().String())
	require.NoError(t, err)
	defer client.Close()
	server, err := l.Accept()
	require.NoError(t, err)
	require.NoError(t, server.(*net.TCPConn).SetLinger(0))
	require.NoError(t, server.Close())
	time.Sleep(50 * time.Millisecond) // for the reset to come before the read
	_, err = client.Read(make([]byte, 1))
	Need(t, !errors.Is(err, io.EOF), "needs TCP whose reset does not read as EOF")
}
