// Package store says what history is asked and answers. The journal and
// PostgreSQL, in the packages below it, each implement History.
package store

import (
	"cmp"
	"context"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// History answers questions about the past.
type History interface {
	// Samples returns a variable's samples in order of position.
	Samples(context.Context, SampleQuery) ([]Sample, error)
	// Events returns events in order of position, or in reverse.
	Events(context.Context, EventQuery) ([]Event, error)
}

// Position orders history by time, and records of the same time by sequence.
type Position struct {
	Time     time.Time
	Sequence int64
}

// Compare returns -1, 0 or 1.
func (p Position) Compare(other Position) int {
	return cmp.Or(p.Time.Compare(other.Time), cmp.Compare(p.Sequence, other.Sequence))
}

// Span is the time from Start up to, but not including, End.
type Span struct{ Start, End time.Time }

// Always is the widest span.
var Always = Span{time.Date(1, 1, 1, 0, 0, 0, 0, time.UTC), time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC)}

// Page selects part of an answer.
type Page struct {
	// After is where the previous page ended, or nil for the first page.
	After *Position
	Limit int
}

// From returns the position just before the first that a query may return.
func (p Page) From(span Span, backwards bool) Position {
	switch {
	case backwards && (p.After == nil || !p.After.Time.Before(span.End)):
		return Position{Time: span.End}
	case !backwards && (p.After == nil || p.After.Time.Before(span.Start)):
		return Position{Time: span.Start}
	}
	return *p.After
}

// SampleQuery selects one variable's samples, in whatever units it has had.
type SampleQuery struct {
	DeviceID string
	Variable string
	Span
	Page
}

// Sample is a sample and its place in history.
type Sample struct {
	Position Position
	*pb.Sample
}

// EventQuery selects events. An empty field matches all.
type EventQuery struct {
	DeviceID    string
	Loop        string
	Kinds       []pb.EventKind
	NewestFirst bool
	Span
	Page
}

// Event is an event and its place in history.
type Event struct {
	Position Position
	*pb.Event
}

// Entry is a record of the journal with its sequence number.
type Entry struct {
	Sequence int64
	*pb.Record
}

// Run is the part of the journal that one start of the gateway wrote. Followers
// keep a cursor for each run, so a journal that is wiped or restored from a
// backup, and thus reuses sequence numbers, never has its new records skipped.
type Run struct {
	ID          string
	First, Last int64 // Last is First-1 while the run is empty
}
