package qhttp

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/qclimb/qclimb/internal/transport/h2"
)

// routerOf returns nil unless s's handler is a ServeMux. It asks the mux and not the request, whose Pattern
// could be had only by wrapping every handler, and could not be matched with an HTTP/2 stream.
func routerOf(s *http.Server) h2.Router {
	securing.Lock()
	defer securing.Unlock()
	handler := s.Handler
	if sealed, ok := handler.(*sealedHandler); ok {
		handler = sealed.next
	}
	if handler == nil {
		handler = http.DefaultServeMux
	}
	mux, ok := handler.(*http.ServeMux)
	if !ok {
		return nil
	}
	return func(method, host, path string) string { return route(mux, method, host, path) }
}

// route returns the pattern that serves a request, without its method. One that ends in a slash and has no wildcard
// gives "": it mounts another router, such as a Connect service, whose calls only the path tells apart.
func route(mux *http.ServeMux, method, host, path string) string {
	u, err := url.ParseRequestURI(path)
	if err != nil {
		return ""
	}
	_, pattern := mux.Handler(&http.Request{Method: method, Host: host, URL: u})
	if strings.HasSuffix(pattern, "/") && !strings.Contains(pattern, "{") {
		return ""
	}
	return pattern[strings.LastIndexAny(pattern, " \t")+1:]
}
