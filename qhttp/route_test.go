package qhttp

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestRoutes(t *testing.T) {
	mux := http.NewServeMux()
	for _, pattern := range []string{"GET /items/{id}", "/users/{id}/", "other.test/items/{name}", "/a.Service/"} {
		mux.Handle(pattern, http.NotFoundHandler())
	}
	for _, handler := range []http.Handler{mux, &sealedHandler{next: mux}} {
		router := routerOf(&http.Server{Handler: handler})
		assert.Equal(t, "/items/{id}", router("GET", "host:80", "/items/a%2Fb"))
		assert.Equal(t, "other.test/items/{name}", router("GET", "other.test:80", "/items/7"))
		assert.Equal(t, "/users/{id}/", router("PUT", "host", "/users/7/photo"))
		for _, path := range []string{"/items/7", "/a.Service/Call", "/unknown", "/%zz"} {
			assert.Empty(t, router("POST", "host", path), path)
		}
	}
	assert.NotNil(t, routerOf(new(http.Server)))
	assert.Nil(t, routerOf(&http.Server{Handler: http.NotFoundHandler()}))
}
