package profile

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// Logbook is a ring of entries that a device hands out by pages.
type Logbook struct {
	Command  hart.Command // its request is the page's number, which the reply repeats
	Pages    int          // at most; a device with fewer refuses the rest
	LatestAt int          // where a page has the index of the newest entry
	Slots    []LogSlot
	Fields   []*Field // placed from the start of an entry
}

// LogSlot is where a page has one entry, and that entry's index.
type LogSlot struct{ IndexAt, At int }

// LogEntry is one decoded entry.
type LogEntry struct {
	Index int
	// Time is by the device's own clock, as YYYY-MM-DDThh:mm:ss. It is empty if the entry's is impossible.
	Time   string
	Values map[string]Value
}

// Page is the query for one page.
func (l *Logbook) Page(number int) Query {
	return Query{Command: l.Command, Data: []byte{byte(number)}, Echo: 1}
}

// Entries decodes the pages, oldest entry first. Slots that were never written are left out.
func (l *Logbook) Entries(pages [][]byte) []LogEntry {
	var entries []LogEntry
	latest := 0
	for _, page := range pages {
		for _, slot := range l.Slots {
			if len(page) <= max(slot.IndexAt, slot.At, l.LatestAt) {
				continue
			}
			// An entry written while the pages were being read moves the mark, so the first page's is kept.
			if entries == nil {
				latest = int(page[l.LatestAt])
			}
			entries = append(entries, l.entry(int(page[slot.IndexAt]), page[slot.At:]))
		}
	}
	age := func(e LogEntry) uint8 { return uint8(latest - e.Index) }
	slices.SortStableFunc(entries, func(a, b LogEntry) int { return cmp.Compare(age(b), age(a)) })
	return slices.DeleteFunc(entries, func(e LogEntry) bool { return e.Values["day"] == Number(0) })
}

func (l *Logbook) entry(index int, raw []byte) LogEntry {
	e := LogEntry{Index: index, Values: map[string]Value{}}
	for _, f := range l.Fields {
		if v, err := f.Decode(raw, nil); err == nil && !v.IsAbsent() {
			e.Values[f.Name] = v
		}
	}
	// Devices count years from 1900 or from 2000, and their documents do not always say which.
	year, _ := e.Values["year"].Number()
	if year < 100 {
		year += 100
	}
	at, err := time.Parse("2006-1-2 15:04:05", fmt.Sprintf("%.0f-%s-%s %s", 1900+year, e.Values["month"], e.Values["day"], e.Values["time"]))
	if err == nil {
		e.Time = at.Format("2006-01-02T15:04:05")
		for _, part := range []string{"year", "month", "day", "time"} {
			delete(e.Values, part)
		}
	}
	return e
}
