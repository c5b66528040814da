// Package moment reads times, dates and durations as people and their tools write them.
// It takes only what can mean one thing, and its errors say what to write instead. It reads no clock.
package moment

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// maxText is longer than any time, and bounds the work on one.
const maxText = 100

var errNoTime = errors.New("is not a time; write one like 2026-12-20T04:00:00Z, a date like 2026-12-20, now-1h, yesterday, or the seconds or milliseconds since 1970")

// Parse reads a time, and returns it in UTC. It takes:
//
//   - a date and a time of day with a zone, in RFC 3339 or loosely, as in "2026-12-20 04:00 +02"
//   - a date alone, as ParseDate does, which is midnight UTC
//   - now, today, yesterday and tomorrow, with steps and rounding as in "now-1h30m" and "now-1d/d"
//   - seconds or milliseconds since 1970
//
// A space may stand for a plus, which is how one arrives in a URL. An error begins with the text in quotes.
func Parse(text string, now time.Time) (time.Time, error) {
	t, err := parse(withSeparators(strings.TrimSpace(text)), now.UTC())
	t = t.UTC()
	if err == nil && (t.Year() < 1 || t.Year() > 9999) {
		err = errTooFar
	}
	if err != nil {
		return time.Time{}, quoting(text, err)
	}
	return t, nil
}

func parse(text string, now time.Time) (time.Time, error) {
	exact, err := time.Parse(time.RFC3339Nano, text)
	switch {
	case err == nil:
		return exact, nil
	case len(text) > maxText:
		return time.Time{}, errNoTime
	case IsRelative(text):
		t, _, err := parseRelative(text, now)
		return t, err
	case epochForm.MatchString(text):
		return parseEpoch(text, now)
	case clockForm.MatchString(text):
		return parseClock(text, now)
	}
	midnight, err := parseDate(text)
	if !errors.Is(err, errNoDate) {
		return midnight, err
	}
	length := strings.TrimSpace(strings.TrimSuffix(strings.TrimPrefix(text, "-"), "ago"))
	_, err = parseTerms(length)
	if err == nil {
		return time.Time{}, fmt.Errorf("is a length of time; for that long ago, write now-%s", strings.ReplaceAll(length, " ", ""))
	}
	return time.Time{}, errNoTime
}

// quoting makes a sentence of a text and what is wrong with it.
func quoting(text string, fault error) error { return fmt.Errorf("%.100q %w", text, fault) }
