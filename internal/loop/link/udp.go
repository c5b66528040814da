package link

import (
	"context"
	"net"
	"net/netip"
)

// udpPort is an unconnected socket, because a HART-IP server may answer the
// first request from another port and expect the rest of the session there.
type udpPort struct {
	*net.UDPConn
	server  netip.AddrPort
	settled bool
}

func dialUDP(ctx context.Context, address string) (Port, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	// Connecting sends nothing. It resolves the name and finds the local address that leads there.
	route, err := new(net.Dialer).DialContext(ctx, "udp", address)
	if err != nil {
		return nil, unreachable(address, err)
	}
	defer func() { _ = route.Close() }()
	server, err := netip.ParseAddrPort(route.RemoteAddr().String())
	if err != nil {
		return nil, unreachable(address, err)
	}
	local, err := netip.ParseAddrPort(route.LocalAddr().String())
	if err != nil {
		return nil, unreachable(address, err)
	}
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(local.Addr(), 0)))
	if err != nil {
		return nil, unreachable(address, err)
	}
	return &udpPort{UDPConn: conn, server: server}, nil
}

func (p *udpPort) Write(data []byte) (int, error) { return p.WriteToUDPAddrPort(data, p.server) }

func (p *udpPort) Read(buf []byte) (int, error) {
	for {
		n, from, err := p.ReadFromUDPAddrPort(buf)
		if err != nil {
			return 0, err
		}
		if from.Addr().Unmap() == p.server.Addr() && (!p.settled || from.Port() == p.server.Port()) {
			p.server, p.settled = netip.AddrPortFrom(p.server.Addr(), from.Port()), true
			return n, nil
		}
	}
}
