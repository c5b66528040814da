//go:build linux

package e2e

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// BenchmarkModbus has 100 clients read 125 registers ten times a second each, from 16 loops of 15 devices with a slot for each.
// In one run the clients are spread over the tenth of a second, and in the other they all ask at the same moment.
func BenchmarkModbus(b *testing.B) {
	const loops, devices, clients, warmUp, window = 16, 15, 100, 150 * time.Second, time.Minute
	address := fmt.Sprint("127.0.0.1:", FreePort(b))
	settings := fmt.Sprintf("modbus:\n  listen: %s\n  slots:\n", address)
	for slot := range loops * devices {
		settings += fmt.Sprintf("  - {slot: %d, loop: loop%d, address: %d}\n", slot, slot/devices+1, slot%devices+1)
	}
	p := simulatedPlant(b, loops, devices, settings)
	time.Sleep(warmUp)
	Equal(b, "unmatched slots", len(get(p, "/v1/status", new(pb.GetStatusResponse)).GetModbus().GetUnmatchedSlots()), 0)
	report := func(b *testing.B, during func()) {
		rates, cores := p.readingRates(during)
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(slices.Min(rates), "replies/s/slowest-loop")
		b.ReportMetric(cores, "cores")
	}
	b.Run("quiet", func(b *testing.B) { report(b, func() { time.Sleep(window) }) })
	for _, c := range []struct {
		name   string
		offset time.Duration
	}{{"spread", time.Millisecond}, {"together", 0}} {
		b.Run(c.name, func(b *testing.B) {
			times := make([][]time.Duration, clients)
			report(b, func() {
				start := time.Now().Add(time.Second)
				var group errgroup.Group
				for client := range clients {
					group.Go(func() (err error) {
						times[client], err = pollRegisters(address, 100+64*client, start.Add(time.Duration(client)*c.offset), window)
						return err
					})
				}
				Must(b, group.Wait())
			})
			all := slices.Sorted(slices.Values(slices.Concat(times...)))
			b.ReportMetric(all[len(all)/2].Seconds()*1000, "p50-ms")
			b.ReportMetric(all[len(all)*99/100].Seconds()*1000, "p99-ms")
		})
	}
}

// pollRegisters returns how long each answer has taken.
func pollRegisters(address string, first int, start time.Time, length time.Duration) (times []time.Duration, err error) {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	request := Hex(fmt.Sprintf("0001 0000 0006 01 03 %04x 007d", first))
	answer := make([]byte, 9+250)
	for due := start; due.Sub(start) < length; due = due.Add(100 * time.Millisecond) {
		time.Sleep(time.Until(due))
		began := time.Now()
		_, err := conn.Write(request)
		if err == nil {
			_, err = io.ReadFull(conn, answer)
		}
		if err != nil {
			return nil, err
		}
		times = append(times, time.Since(began))
		if quality := binary.BigEndian.Uint16(answer[9+2*8:]); quality != 1 {
			return nil, fmt.Errorf("the PV at register %d has the quality %d", first, quality)
		}
	}
	return times, nil
}
