package cli

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"
	"time"
	_ "time/tzdata" // Windows and small images have no zones of their own

	"github.com/hartgate/hartgate/internal/lib/moment"
)

// spanFlags select a span of time.
type spanFlags struct {
	From string `aliases:"since,start" placeholder:"TIME" complete:"day" help:"From this time on: 2026-12-24, 2026-12-24T06:00Z, now-1h, yesterday, or seconds since 1970."`
	To   string `aliases:"until,end" placeholder:"TIME" complete:"day" help:"Before this time."`
	Day  string `placeholder:"DAY" complete:"day" help:"One day: yesterday, today or 2026-12-24. It is UTC's, unless --zone names another."`
}

// span has zero for an open end.
type span struct{ start, end time.Time }

func (f spanFlags) span(now time.Time, zone *time.Location) (s span, err error) {
	if f.Day != "" && (f.From != "" || f.To != "") {
		return s, usagef("give either --day, or --from and --to")
	}
	if f.Day != "" {
		return parseDay(f.Day, now, zone)
	}
	s.start, err = parseTime("--from", f.From, now, zone)
	if err != nil {
		return s, err
	}
	s.end, err = parseTime("--to", f.To, now, zone)
	// As in the API, the same rounded time at both ends, such as now-1d/d, is that whole period.
	periodEnd, isPeriod := moment.PeriodEnd(f.To, wallClock(now, zone))
	if isPeriod && f.From == f.To {
		s.end = inZone(periodEnd, zone)
	}
	if err == nil && f.To != "" && !s.start.Before(s.end) {
		err = usagef("--to must be after --from; for one whole day, use --day")
	}
	return s, err
}

func (s span) addTo(query url.Values) {
	if !s.start.IsZero() {
		query.Set("startTime", s.start.UTC().Format(time.RFC3339Nano))
	}
	if !s.end.IsZero() {
		query.Set("endTime", s.end.UTC().Format(time.RFC3339Nano))
	}
}

func (s span) in(zone *time.Location) string {
	write := func(t time.Time) string { return textIf(!t.IsZero(), t.In(zone).Format(time.RFC3339)) }
	return fmt.Sprintf("from %s until %s", cmp.Or(write(s.start), "the beginning"), cmp.Or(write(s.end), "now"))
}

func parseZone(name string) (*time.Location, error) {
	switch strings.ToLower(name) {
	case "", "utc", "z":
		return time.UTC, nil
	case "local":
		return time.Local, nil
	}
	for _, layout := range []string{"-07:00", "-0700", "-07"} {
		t, err := time.Parse(layout, name)
		if err == nil {
			_, offset := t.Zone()
			return time.FixedZone(name, offset), nil
		}
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil, usagef("--zone: %.100q is no time zone; write local, UTC, a name such as Europe/Berlin, or an offset such as +01:00", name)
	}
	return zone, nil
}

// parseDay gives a day its true length, which is not 24 hours when the clocks change.
func parseDay(text string, now time.Time, zone *time.Location) (span, error) {
	midnight, err := moment.ParseDate(text)
	if moment.IsRelative(text) {
		midnight, err = moment.Parse(text, wallClock(now, zone))
	}
	if err != nil {
		return span{}, usagef("--day: %v", err)
	}
	midnight = midnight.Truncate(24 * time.Hour)
	return span{inZone(midnight, zone), inZone(midnight.AddDate(0, 0, 1), zone)}, nil
}

// parseTime reads a time as the API does, but that days and times of day are those of the zone. An empty text gives zero.
func parseTime(flag, text string, now time.Time, zone *time.Location) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	t, err := moment.Parse(text, now)
	if zone == time.UTC && err == nil {
		return t, nil
	}
	if err == nil && isOfCalendar(text) {
		t, err = moment.Parse(text, wallClock(now, zone))
		t = inZone(t, zone)
	}
	if err == nil {
		return t, nil
	}
	wall, notOnlyZoneless := moment.Parse(text+"Z", now)
	if zone == time.UTC || notOnlyZoneless != nil || !occursOnce(wall, zone) {
		return t, usagef("%s: %v", flag, err)
	}
	return inZone(wall, zone), nil
}

// isOfCalendar reports whether a time depends on where days begin, as a date, "yesterday" and "now/d" do.
func isOfCalendar(text string) bool {
	_, notADate := moment.ParseDate(text)
	isFromNow := strings.HasPrefix(strings.ToLower(strings.TrimSpace(text)), "now") && !strings.Contains(text, "/")
	return notADate == nil || moment.IsRelative(text) && !isFromNow
}

// wallClock is what a zone's clocks show at a time, written as UTC.
func wallClock(t time.Time, zone *time.Location) time.Time {
	_, offset := t.In(zone).Zone()
	return t.UTC().Add(time.Duration(offset) * time.Second)
}

// inZone undoes wallClock. A time that the clocks skip becomes the one as far behind the skip.
func inZone(wall time.Time, zone *time.Location) time.Time {
	t := time.Date(wall.Year(), wall.Month(), wall.Day(), wall.Hour(), wall.Minute(), wall.Second(), wall.Nanosecond(), zone)
	return t.Add(max(0, wall.Sub(wallClock(t, zone))))
}

// occursOnce is false for a time of day that a change of the clocks skips or repeats.
func occursOnce(wall time.Time, zone *time.Location) bool {
	t := inZone(wall, zone)
	shows := func(shift time.Duration) bool { return wallClock(t.Add(shift), zone).Equal(wall) }
	return shows(0) && !shows(time.Hour) && !shows(-time.Hour)
}
