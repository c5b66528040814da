package server

import (
	"errors"
	"io"
	"net"
	"runtime"
	"runtime/debug"
	"testing"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/testkit"
)

func TestWhileMemoryIsShortReadsAndConnectionsAreRefusedButNotChanges(t *testing.T) {
	limit := MemoryLimit(0)
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(limit))
	r := newRoom()
	refusal := func(method string) error {
		ticket, err := r.enter(method)
		ticket.release()
		return err
	}
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	listener := limitedListener{inner, &r.memory}
	defer func() { Must(t, listener.Close()) }()
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			_, _ = conn.Write([]byte("served"))
			_ = conn.Close()
		}
	}()
	greeting := func() string {
		conn, err := net.Dial("tcp", inner.Addr().String())
		Must(t, err)
		text, err := io.ReadAll(conn)
		Must(t, errors.Join(err, conn.Close()))
		return string(text)
	}
	const read, change = pb.DeviceService_GetDevice_FullMethodName, pb.ControlService_UpdateParameters_FullMethodName
	Must(t, refusal(read))
	Equal(t, "a connection", greeting(), "served")

	taken := make([]byte, limit/10*9)
	runtime.GC()
	Eventually(t, "a read is refused", func() bool { return errors.Is(refusal(read), errMemory) })
	Equal(t, "a connection while memory is short", greeting(), "")
	Must(t, refusal(change))
	runtime.KeepAlive(taken)

	Eventually(t, "a read is admitted again", func() bool { return refusal(read) == nil })
	Equal(t, "a connection afterwards", greeting(), "served")
}
