//go:build unix

package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestTLSClientCertificatesAndSIGHUP(t *testing.T) {
	t.Parallel()
	const settings = "listen: {tls: {cert_file: server.pem, key_file: server.pem, client_ca_file: client.pem}}\nloops: [{name: a, port: /dev/no-such-port}]\n"
	file := configFile(t, settings)
	dir := filepath.Dir(file)
	server := SelfSigned(t, filepath.Join(dir, "server.pem"), "first")
	client := SelfSigned(t, filepath.Join(dir, "client.pem"), "mes-1")
	stranger := SelfSigned(t, filepath.Join(dir, "stranger.pem"), "mes-1")
	p := serving(t, "serve", "--config", file)
	trusting := func(server tls.Certificate, own ...tls.Certificate) *tls.Config {
		c := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: own}
		c.RootCAs.AddCert(server.Leaf)
		return c
	}
	fetch := func(c *tls.Config, method, path, token string) (string, error) {
		request, err := http.NewRequestWithContext(t.Context(), method, "https://"+p.http+path, strings.NewReader("{}"))
		Must(t, err)
		if token != "" {
			request.Header.Set("Authorization", "Bearer "+token)
		}
		response, err := (&http.Client{Transport: &http.Transport{TLSClientConfig: c, DisableKeepAlives: true}}).Do(request)
		if err != nil {
			return "", err
		}
		defer func() { _ = response.Body.Close() }()
		body, err := io.ReadAll(response.Body)
		return fmt.Sprint(response.StatusCode, " ", string(body)), err
	}
	call := func(c *tls.Config) error {
		conn, err := grpc.NewClient(p.grpc, grpc.WithTransportCredentials(credentials.NewTLS(c)))
		Must(t, err)
		defer func() { _ = conn.Close() }()
		_, err = pb.NewLoopServiceClient(conn).ListLoops(t.Context(), new(pb.ListLoopsRequest))
		return err
	}
	for _, c := range []*tls.Config{trusting(server), trusting(server, stranger)} {
		_, err := fetch(c, http.MethodGet, "/v1/loops", "")
		Equal(t, "refused on both without the right certificate", err != nil && call(c) != nil, true)
	}
	Must(t, call(trusting(server, client)))
	answer, err := fetch(trusting(server, client), http.MethodPatch, "/v1/devices/x/parameters", adminToken)
	Must(t, err)
	Contains(t, answer, "401 ")

	hangUp := func(text, logged string) {
		Must(t, os.WriteFile(file, []byte(text), 0o600))
		Must(t, p.cmd.Process.Signal(syscall.SIGHUP))
		p.awaitOutput(logged)
	}
	renewed := SelfSigned(t, filepath.Join(dir, "server.pem"), "second")
	hangUp(settings+"atuh: {}", "the old one stays")
	Must(t, call(trusting(server, client)))
	hangUp(settings+adminAuth, "the configuration is reloaded")
	Must(t, call(trusting(renewed, client)))
	answer, err = fetch(trusting(renewed, client), http.MethodGet, "/v1/audit", adminToken)
	Must(t, err)
	Contains(t, answer, "200 ", "OUTCOME_DENIED", "(CN=mes-1)")
	p.terminate()
	Equal(t, "a token in the log", strings.Contains(p.output.String(), adminToken), false)
}
