package sim

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"

	"github.com/hartgate/hartgate/internal/lib/pace"
)

// ErrNoTerminal means that the system cannot make a pseudo-terminal.
var ErrNoTerminal = errors.New("this system has no pseudo-terminals")

// awaitPlug waits while the loop is unplugged, and reports false if the context ends first.
func (l *Loop) awaitPlug(ctx context.Context) bool {
	for pace.Sleep(ctx, idlePoll) {
		if !l.line().Unplugged {
			return true
		}
	}
	return false
}

// ServeDeviceServer plays a serial device server until the context ends. Like
// most real ones, it serves one client at a time.
func (l *Loop) ServeDeviceServer(ctx context.Context, listener net.Listener) error {
	return accept(ctx, listener, func(conn net.Conn) { l.ServeClient(ctx, conn) })
}

// ServeTCP accepts HART-IP sessions until the context ends.
func (s *Server) ServeTCP(ctx context.Context, listener net.Listener) error {
	var sessions sync.WaitGroup
	defer sessions.Wait()
	return accept(ctx, listener, func(conn net.Conn) { sessions.Go(func() { s.Serve(ctx, conn) }) })
}

func accept(ctx context.Context, listener net.Listener, serve func(net.Conn)) error {
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	for {
		conn, err := listener.Accept()
		if err != nil {
			return unlessDone(ctx, err)
		}
		serve(conn)
	}
}

// ServeUDP accepts HART-IP sessions until the context ends. It answers each from
// a port of its own, and ignores anything else on the first port.
func (s *Server) ServeUDP(ctx context.Context, socket *net.UDPConn) error {
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	var sessions sync.WaitGroup
	defer sessions.Wait()
	local, _ := socket.LocalAddr().(*net.UDPAddr)
	buf := make([]byte, 2048)
	for {
		n, client, err := socket.ReadFromUDP(buf)
		if err != nil {
			return unlessDone(ctx, err)
		}
		conn, err := net.DialUDP("udp", &net.UDPAddr{IP: local.IP}, client)
		if err != nil {
			return err
		}
		first := slices.Clone(buf[:n])
		sessions.Go(func() { s.serve(ctx, conn, first) })
	}
}

func unlessDone(ctx context.Context, err error) error {
	select {
	case <-ctx.Done():
		return nil
	default:
		return err
	}
}
