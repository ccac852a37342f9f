package inspect

import "crypto/tls"

// maxName bounds what a peer can add to each of its rows.
const maxName = 256

// SetTLS fills in what a handshake has agreed, unless state is nil.
func (id *Identity) SetTLS(state *tls.ConnectionState) {
	if state == nil {
		return
	}
	name := state.ServerName
	if certs := state.PeerCertificates; len(certs) > 0 && certs[0].Subject.CommonName != "" {
		name = certs[0].Subject.CommonName
	}
	id.TLS, id.Name = true, name[:min(len(name), maxName)]
}
