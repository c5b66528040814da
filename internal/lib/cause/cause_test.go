package cause_test

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"testing"

	"github.com/hartgate/hartgate/internal/lib/cause"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestALibrarysErrorIsPutIntoWords(t *testing.T) {
	t.Parallel()
	dialing := func(err error) error { return &net.OpError{Op: "dial", Net: "tcp", Err: err} }
	for want, raw := range map[string]error{
		syscall.ECONNREFUSED.Error():              dialing(os.NewSyscallError("connect", syscall.ECONNREFUSED)),
		"the name broker is not known":            dialing(&net.DNSError{Name: "broker", Err: "no such host", IsNotFound: true}),
		"no answer came in time":                  dialing(os.ErrDeadlineExceeded),
		"the other end has closed the connection": io.EOF,
		"its certificate is not trusted":          &tls.CertificateVerificationError{Err: x509.UnknownAuthorityError{}},
		"it does not speak TLS":                   tls.RecordHeaderError{Msg: "first record does not look like a TLS handshake"},
		"it is no broker":                         cause.Explained("it is no broker", errors.New("unsupported packet type 0x0")),
		"words of our own":                        errors.New("words of our own"),
	} {
		Equal(t, raw.Error(), cause.InWords(fmt.Errorf("cannot reach it: %w", raw)), "cannot reach it: "+want)
		Equal(t, "the cause is kept", errors.Is(cause.Plain(raw), raw), true)
	}
}
