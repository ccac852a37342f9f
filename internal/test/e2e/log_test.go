package e2e_test

import (
	"context"
	"io"
	"log/slog"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/lab/fabric"
	"github.com/qclimb/qclimb/internal/lab/softswitch"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// records is a handler that blocks until the test reads from it, or has ended.
type records struct {
	slog.Handler
	ended <-chan struct{}
	next  chan slog.Record
}

func newRecords(t *testing.T) (records, qclimb.Config) {
	r := records{slog.DiscardHandler, t.Context().Done(), make(chan slog.Record)}
	return r, qclimb.Config{Logger: slog.New(r)}
}

func (records) Enabled(context.Context, slog.Level) bool { return true }

func (r records) Handle(_ context.Context, record slog.Record) error {
	select {
	case r.next <- record:
	case <-r.ended:
	}
	return nil
}

// await returns the attributes of the next record with a message.
func (r records) await(t *testing.T, message string) map[string]string {
	t.Helper()
	for limit := time.After(time.Minute); ; {
		select {
		case <-limit:
			require.FailNow(t, "nothing was logged", message)
		case record := <-r.next:
			attrs := map[string]string{}
			record.Attrs(func(a slog.Attr) bool { attrs[a.Key] = a.Value.String(); return true })
			if record.Message == "qclimb: "+message {
				return attrs
			}
		}
	}
}

func TestTheLogTellsOfADroppedClassThoughItsHandlerBlocks(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows sends no DSCP")
	}
	log, config := newRecords(t)
	dropping := softswitch.Config{ToServer: fabric.PortConfig{Faults: fabric.Faults{DropDSCP: []uint8{36}}}}
	_, client, server := switched(t, dropping, config)
	for range 8 { // the class is tried again as data flows
		transfer(t, client, server, 60_000)
		time.Sleep(150 * time.Millisecond)
	}
	for {
		attrs := log.await(t, "a class is starved or dropped, so its traffic takes another")
		if attrs["dscp"] == "36" && attrs["local"] == client.LocalAddr().String() {
			return
		}
	}
}

func TestTheLogTellsOfALimitThatTurnsDialsAway(t *testing.T) {
	log, config := newRecords(t)
	l, err := (&qclimb.ListenConfig{Config: config, MaxConns: 1}).Listen(t.Context(), "udp", "127.0.0.1:0")
	require.NoError(t, err)
	defer l.Close()
	connect(t, qclimb.Config{}, l, l.Addr().String())
	_, err = qclimb.Dial("udp", l.Addr().String())
	require.Error(t, err)
	assert.Equal(t, "1", log.await(t, "turning dials away")["MaxConns"])
}

func TestAbortReachesThePeerAsAnError(t *testing.T) {
	log, config := newRecords(t)
	l := listen(t, config, "127.0.0.1:0")
	client, server := connect(t, qclimb.Config{}, l, l.Addr().String())
	transfer(t, client, server, 100)
	require.NoError(t, client.Abort())
	_, err := io.ReadAll(server)
	require.ErrorIs(t, err, udpio.ErrReset)
	require.Error(t, client.Close())
	assert.Equal(t, "connection reset", log.await(t, "connection failed")["error"])
}
