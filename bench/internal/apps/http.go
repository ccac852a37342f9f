package apps

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"

	"github.com/qclimb/qclimb/bench/internal/peer"
)

type httpLibrary struct{}

type connKey struct{}

func (httpLibrary) serve(l net.Listener, declare bool) error {
	mux := http.NewServeMux()
	mux.Handle("GET /call/{size}", reply{})
	mux.Handle("GET /download/{size}", reply{declare})
	server := http.Server{
		Handler:     mux,
		ConnContext: func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, connKey{}, c) },
	}
	return server.Serve(l)
}

type reply struct{ declare bool }

func (h reply) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	size, err := strconv.Atoi(r.PathValue("size"))
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	if c, ok := underlying(r.Context().Value(connKey{}).(net.Conn)); ok && h.declare {
		err = c.BeginFlowAtLeast(int64(size))
	}
	w.Header().Set("Content-Length", strconv.Itoa(size))
	for ; size > 0 && err == nil; size -= len(piece) {
		_, err = w.Write(piece[:min(size, len(piece))])
	}
}

type httpCaller struct {
	http.Client
	address string
}

func (httpLibrary) connect(transport peer.Peer, address string) (caller, error) {
	return &httpCaller{http.Client{Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) { return transport.Dial(ctx, address) },
		// With the default of two, the trial would measure dials.
		MaxIdleConnsPerHost: 1000,
	}}, address}, nil
}

func (c *httpCaller) call(ctx context.Context, size int, arrived func(int)) error {
	return c.get(ctx, "call", size, arrived)
}

func (c *httpCaller) download(ctx context.Context, size int, arrived func(int)) error {
	return c.get(ctx, "download", size, arrived)
}

func (c *httpCaller) get(ctx context.Context, kind string, size int, arrived tally) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprintf("http://%s/%s/%d", c.address, kind, size), nil)
	if err != nil {
		return err
	}
	response, err := c.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the server answered %s", response.Status)
	}
	_, err = io.CopyBuffer(arrived, response.Body, make([]byte, min(size, len(piece))))
	return err
}

// tally is a Writer that passes on lengths alone.
type tally func(int)

func (t tally) Write(p []byte) (int, error) {
	t(len(p))
	return len(p), nil
}
