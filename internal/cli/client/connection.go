package client

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"strings"
)

// DefaultServer is where a gateway listens unless it is told otherwise.
const DefaultServer = "http://" + defaultHost + ":" + defaultPort

const defaultHost, defaultPort = "127.0.0.1", "8080"

// parseServer takes a URL, or a host with or without a port. Its errors quote nothing, since an address may hold a secret.
func parseServer(o Options) (string, error) {
	text := strings.TrimSpace(o.Server)
	hasTLSFiles := cmp.Or(o.CAFile, o.CertFile, o.KeyFile) != ""
	hasScheme := strings.Contains(text, "://")
	switch {
	case hasScheme:
	case hasTLSFiles:
		text = "https://" + text
	default:
		text = "http://" + text
	}
	u, err := url.Parse(text)
	switch {
	case err != nil, u.Scheme != "http" && u.Scheme != "https", hasScheme && u.Hostname() == "":
		return "", errors.New("the server's address is written as host:port, http://host:port or https://host:port/prefix")
	case u.User != nil:
		return "", errors.New("the server's address takes no user or password; put the token in HARTGATE_TOKEN")
	case u.Scheme == "http" && hasTLSFiles:
		return "", errors.New("certificates go with an address that begins with https://")
	case !hasScheme:
		u.Host = net.JoinHostPort(cmp.Or(u.Hostname(), defaultHost), cmp.Or(u.Port(), defaultPort))
	}
	// What follows the path is left out, so that an address copied from the console works.
	origin := url.URL{Scheme: u.Scheme, Host: u.Host}
	return origin.String() + strings.TrimRight(u.EscapedPath(), "/"), nil
}

func loadTLS(o Options) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if o.CAFile != "" {
		authorities, err := os.ReadFile(o.CAFile)
		if err != nil {
			return nil, fmt.Errorf("cannot read the CA file: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		hasCertificate := config.RootCAs.AppendCertsFromPEM(authorities)
		if !hasCertificate {
			return nil, fmt.Errorf("the CA file %s has no certificate in PEM format", o.CAFile)
		}
	}
	if o.CertFile == "" && o.KeyFile != "" {
		return nil, errors.New("a key file goes with a certificate file")
	}
	if o.CertFile != "" {
		pair, err := tls.LoadX509KeyPair(o.CertFile, cmp.Or(o.KeyFile, o.CertFile))
		if err != nil {
			return nil, fmt.Errorf("cannot read the client's certificate and key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
