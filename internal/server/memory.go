package server

import (
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"
)

// What a connection or a stream takes depends on TLS, on its headers, and on how much its client
// leaves unread. So the process's memory is measured, and nothing new is admitted while it is short.

// MemoryLimit is the Go runtime's limit for a gateway, in bytes.
// The program's code and SQLite take some 55 MB beside it.
func MemoryLimit(loops int) int64 {
	const base, perLoop = 160e6, 750e3
	return base + perLoop*int64(loops)
}

// fill is a percentage of the runtime's limit.
type fill int64

// Streams are refused first, so that those who fill the memory leave room for a question or a change.
const forStreams, forReads, forConnections fill = 80, 84, 88

var errMemory = exhausted("the gateway's memory is taken by other clients; try again")

// memory measures the process. Its zero value is ready for use.
type memory struct {
	mu         sync.Mutex
	measuredAt time.Time
	used       int64
	limit      int64

	collecting  atomic.Bool
	connections atomic.Int64 // that are open
}

// reserve is what the open connections may yet take before they can be refused, and while they are being closed.
func (m *memory) reserve() int64 {
	const forEach = 28 << 10
	return forEach * m.connections.Load()
}

// hasRoom reports whether so many more bytes leave the process within a share of its limit.
func (m *memory) hasRoom(within fill, bytes int64) bool {
	used, limit := m.measure()
	if used+bytes <= limit/100*int64(within) {
		return true
	}
	m.collectSoon()
	return false
}

func (m *memory) measure() (used, limit int64) {
	const validFor = 2 * time.Millisecond
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.measuredAt) < validFor {
		return m.used, m.limit
	}
	m.measuredAt = time.Now()
	// A lower GOMEMLIMIT asks for more collections, and not for callers to be turned away.
	m.limit = max(readMetric("/gc/gomemlimit:bytes"), MemoryLimit(0))
	m.used = readMetric("/gc/heap/live:bytes") + readMetric("/memory/classes/heap/stacks:bytes")
	// The live heap is known only as of the last collection, and collections fall behind in a rush of clients.
	// Once it is well beyond the limit, all that the process holds counts as used.
	held := readMetric("/memory/classes/total:bytes") - readMetric("/memory/classes/heap/released:bytes")
	if held-m.limit > m.limit/10 {
		m.used = held
	}
	return m.used, m.limit
}

func readMetric(name string) int64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}

// collectSoon finds out what has been freed, which a process that admits nothing would not do for minutes.
func (m *memory) collectSoon() {
	const spacing = 500 * time.Millisecond
	wasIdle := m.collecting.CompareAndSwap(false, true)
	if !wasIdle {
		return
	}
	go func() {
		debug.FreeOSMemory()
		time.Sleep(spacing)
		m.collecting.Store(false)
	}()
}
