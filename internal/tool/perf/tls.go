package perf

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"

	"github.com/qclimb/qclimb/internal/transport/protocol"
)

// explainDial tells a server that could not agree on TLS from one that is not there.
func explainDial(server string, err error) error {
	return cmp.Or(explainTLS(server, err), Unreached(server, err))
}

// explainTLS returns nil if the error is not about TLS.
func explainTLS(server string, err error) error {
	var advice string
	switch {
	case errors.Is(err, protocol.ErrPeerNeedsTLS):
		return fmt.Errorf("the server at %s requires TLS: give --tls-ca, and --tls-cert and --tls-key if it checks its clients", server)
	case errors.Is(err, protocol.ErrPeerLacksTLS), errors.Is(err, protocol.ErrPeerPredatesTLS):
		return fmt.Errorf("the server at %s has no TLS: leave out the --tls flags, or run it with --tls-cert and --tls-key", server)
	case errors.As(err, new(x509.HostnameError)):
		advice = "\nGive --tls-server-name a name that the server's certificate has"
	case errors.As(err, new(x509.UnknownAuthorityError)):
		advice = "\nGive --tls-ca the CA that signed the server's certificate"
	case errors.As(err, new(*tls.CertificateVerificationError)):
	case strings.Contains(err.Error(), "tls: "): // crypto/tls exports no type for a peer's alert
		advice = "\nGive --tls-cert and --tls-key a client's certificate from the server's --tls-ca"
	default:
		return nil
	}
	return fmt.Errorf("the TLS handshake with %s failed: %w%s", server, err, advice)
}
