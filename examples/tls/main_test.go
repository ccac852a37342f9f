package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func certify(t *testing.T) (certFile, keyFile string) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{{127, 0, 0, 1}}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	save := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), "file.pem")
		require.NoError(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	return save("CERTIFICATE", certificate), save("PRIVATE KEY", key)
}

func TestOnlyATrustedServerIsHeard(t *testing.T) {
	certFile, keyFile := certify(t)
	l, err := listenTLS("127.0.0.1:0", certFile, keyFile)
	require.NoError(t, err)
	defer l.Close()
	go func() { _ = serve(l) }()

	var got strings.Builder
	another, _ := certify(t)
	var untrusted *tls.CertificateVerificationError
	require.ErrorAs(t, call(l.Addr().String(), another, &got), &untrusted)
	require.ErrorContains(t, call(l.Addr().String(), keyFile, &got), "holds no PEM certificate")
	require.NoError(t, call(l.Addr().String(), certFile, &got))
	assert.Equal(t, "hello, in private\n", got.String())
}
