// Package cause puts the errors of Go's network and TLS libraries into plain words.
package cause

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
)

// InWords is an error's text, with plain words in place of the part that a library has written. It is empty for nil.
func InWords(err error) string {
	if err == nil {
		return ""
	}
	text := err.Error()
	raw := libraryError(err)
	if raw != nil {
		text = strings.Replace(text, raw.Error(), wordsFor(raw), 1)
	}
	return strings.ToValidUTF8(text, "?")
}

// Explained puts an explanation in front of a library's error. InWords gives only the explanation.
func Explained(explanation string, raw error) error { return &explained{explanation, raw} }

type explained struct {
	explanation string
	raw         error
}

func (e *explained) Error() string { return e.explanation + ": " + e.raw.Error() }
func (e *explained) Unwrap() error { return e.raw }

// libraryError finds the outermost error that has a library's text, or returns nil.
func libraryError(err error) error {
	if known, ok := errors.AsType[*explained](err); ok {
		return known
	}
	if operation, ok := errors.AsType[*net.OpError](err); ok {
		return operation
	}
	if verification, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return verification
	}
	if header, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return header
	}
	for _, bare := range []error{io.EOF, io.ErrUnexpectedEOF, context.DeadlineExceeded, os.ErrDeadlineExceeded} {
		if errors.Is(err, bare) {
			return bare
		}
	}
	return nil
}

// Plain wraps the failure of a connection in an error that says why in a few words, without the operation and the addresses.
func Plain(err error) error { return plain{err} }

type plain struct{ raw error }

func (e plain) Error() string { return wordsFor(e.raw) }
func (e plain) Unwrap() error { return e.raw }

func wordsFor(err error) string {
	known, isExplained := errors.AsType[*explained](err)
	lookup, isLookup := errors.AsType[*net.DNSError](err)
	verification, isUntrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, isNotTLS := errors.AsType[tls.RecordHeaderError](err)
	errno, isErrno := errors.AsType[syscall.Errno](err)
	operation, isOperation := errors.AsType[*net.OpError](err)
	switch {
	case isExplained:
		return known.explanation
	case isLookup && lookup.IsNotFound:
		return "the name " + lookup.Name + " is not known"
	case isLookup:
		return "the name " + lookup.Name + " cannot be looked up"
	case isUntrusted:
		return "its certificate " + flawOf(verification)
	case isNotTLS:
		return "it does not speak TLS"
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		return "the other end has closed the connection"
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, os.ErrDeadlineExceeded):
		return "no answer came in time"
	case isErrno:
		return errno.Error() // the system's words, such as "connection refused"
	case isOperation && operation.Op == "remote error":
		return "it has refused the TLS session, and may want a client certificate"
	case isOperation:
		return operation.Err.Error()
	}
	return err.Error()
}

func flawOf(verification *tls.CertificateVerificationError) string {
	name, isOtherName := errors.AsType[x509.HostnameError](verification)
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](verification)
	switch {
	case isOtherName:
		return "is not for " + name.Host
	case isInvalid && invalid.Reason == x509.Expired:
		return "has expired, or is not valid yet"
	}
	return "is not trusted"
}
