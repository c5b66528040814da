package link

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/hartgate/hartgate/internal/hart/hartip"
)

// Medium is a way of reaching a loop.
type Medium uint8

// The media.
const (
	Serial Medium = iota
	SerialOverTCP
	SerialOverRFC2217
	HARTIPOverTCP
	HARTIPOverUDP
)

var schemes = [...]string{
	Serial: "", SerialOverTCP: "tcp://", SerialOverRFC2217: "rfc2217://", HARTIPOverTCP: "hart-ip://", HARTIPOverUDP: "hart-ip+udp://",
}

// IsWire reports whether the gateway itself takes part in the loop's token passing.
func (m Medium) IsWire() bool { return m != HARTIPOverTCP && m != HARTIPOverUDP }

// Endpoint is where a loop is connected.
type Endpoint struct {
	Medium  Medium
	Address string // a device name, or host:port
}

// ParseEndpoint reads a serial port's name, tcp://host:port, rfc2217://host:port,
// hart-ip://host[:port] or hart-ip+udp://host[:port].
func ParseEndpoint(text string) (Endpoint, error) {
	if text == "" {
		return Endpoint{}, errors.New("the port is empty; give one such as /dev/ttyUSB0, COM3 or tcp://host:4001")
	}
	if !strings.Contains(text, "://") {
		return Endpoint{Medium: Serial, Address: text}, nil
	}
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
		return Endpoint{}, fmt.Errorf("%q is not of the form scheme://host:port", text)
	}
	for medium := SerialOverTCP; medium <= HARTIPOverUDP; medium++ {
		if u.Scheme+"://" != schemes[medium] {
			continue
		}
		port := u.Port()
		if port == "" && !medium.IsWire() {
			port = strconv.Itoa(hartip.Port)
		}
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			return Endpoint{}, fmt.Errorf("%q needs a port number from 1 to 65535, as in tcp://host:4001", text)
		}
		return Endpoint{Medium: medium, Address: net.JoinHostPort(strings.ToLower(u.Hostname()), port)}, nil
	}
	return Endpoint{}, fmt.Errorf("%s:// is not known; use a serial port's name, tcp://, rfc2217://, hart-ip:// or hart-ip+udp://", u.Scheme)
}

func (e Endpoint) String() string { return schemes[e.Medium] + e.Address }
