package udpio

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAssistReadsForAPollerThatIsNotRunning(t *testing.T) {
	server := listen(t, "udp4", "127.0.0.1:0", Options{})
	client := connect(t, server.LocalAddr(), Options{})
	texts, _ := start(t, server)
	require.True(t, server.Claim())
	assert.False(t, server.Assist(0))
	send(t, client, text(&Route{}, "assisted"))
	require.True(t, server.Assist(patience))
	assert.Equal(t, "assisted", await(t, texts))

	server.PollOnce() // the Handler has interrupted it
	require.True(t, server.Claim())
	send(t, client, text(&Route{}, "polled"))
	server.Poll(0)
	assert.Equal(t, "polled", await(t, texts))
	require.NoError(t, server.Close())
	assert.False(t, server.Assist(patience))
}

func TestAssistPassesOnlyAReaderThatIsStuck(t *testing.T) {
	server := listen(t, "udp4", "127.0.0.1:0", Options{})
	client := connect(t, server.LocalAddr(), Options{})
	texts, resume := make(chan string, 2), make(chan struct{})
	defer close(resume)
	serve(t, server, handlerFunc(func(batch []Incoming) {
		texts <- string(batch[0].Data)
		if string(batch[0].Data) == "stuck" {
			<-resume
		}
	}))
	send(t, client, text(&Route{}, "stuck"))
	require.Equal(t, "stuck", await(t, texts))
	send(t, client, text(&Route{}, "next"))
	server.fast.blockedAt.Store(int64(time.Since(clockOrigin) + time.Hour))
	assert.False(t, server.Assist(patience))
	server.fast.blockedAt.Store(0)
	require.Eventually(t, func() bool { return server.Assist(0) }, patience, time.Millisecond)
	assert.Equal(t, "next", await(t, texts))
}
