package moment

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	// clockForm splits a text into date, hour, minute, second, fraction, AM or PM, and zone.
	clockForm = regexp.MustCompile(`(?i)^(?:(.*?\d)(?:,?\s+|T|_))??(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?:\s*([AP]M))?((?:[^\d:].*)?)$`)
	// zoneForm takes a name of UTC, an offset, or both. An offset may be followed by its zone's name, as Go prints it.
	zoneForm = regexp.MustCompile(`(?i)^(?:\s*(?:Z|UTC|GMT)|(?:\s*(?:UTC|GMT))?\s*([-+ −])(?:(\d\d?)(?::(\d\d))?|(\d\d)(\d\d))(?: (?-i:[A-Z]{3,5}))?)$`)
	// compactForm is ISO 8601 without its separators, as in 20261220T040000Z.
	compactForm = regexp.MustCompile(`^(\d{4})-?(\d\d)-?(\d\d)[Tt](\d\d)(\d\d)?(\d\d)?((?:[^\d:].*)?)$`)
)

// withSeparators writes a compact time in the form that has them, and returns any other text as it is.
func withSeparators(text string) string {
	p := compactForm.FindStringSubmatch(text)
	// A fraction without seconds is one of an hour or a minute.
	if p == nil || p[6] == "" && strings.ContainsAny(p[7], ".,") {
		return text
	}
	return fmt.Sprintf("%s-%s-%sT%s:%s:%s%s", p[1], p[2], p[3], p[4], cmp.Or(p[5], "00"), cmp.Or(p[6], "00"), p[7])
}

// parseClock reads a date with a time of day and a zone, from a text of clockForm.
func parseClock(text string, now time.Time) (time.Time, error) {
	parts := clockForm.FindStringSubmatch(text)
	date, half, zone := parts[1], parts[6], parts[7]
	hour, minute, second := number(parts[2]), number(parts[3]), number(parts[4])
	nanos := number((parts[5] + "000000000")[:9])
	if hour > 23 || minute > 59 || second > 59 || half != "" && (hour < 1 || hour > 12) {
		return time.Time{}, errors.New("has a time of day that does not exist; a day runs from 00:00:00 to 23:59:59")
	}
	if half != "" {
		hour %= 12
	}
	if strings.EqualFold(half, "PM") {
		hour += 12
	}
	midnight, err := parseDate(cmp.Or(date, now.Format(time.DateOnly)))
	if errors.Is(err, errNoDate) {
		return time.Time{}, errNoTime
	}
	if err != nil {
		return time.Time{}, err
	}
	wall := time.Date(midnight.Year(), midnight.Month(), midnight.Day(), hour, minute, second, nanos, time.UTC)
	written := wall.Format("2006-01-02T15:04:05.999999999")
	advice := fmt.Sprintf("write %sZ for UTC, or add your offset, as in %[1]s+01:00", written)
	offset, isZone := parseZone(zone)
	switch {
	case date == "":
		return time.Time{}, fmt.Errorf("is ambiguous without a date and a time zone; %s", advice)
	case zone == "":
		return time.Time{}, fmt.Errorf("is ambiguous without a time zone; %s", advice)
	case !isZone:
		return time.Time{}, fmt.Errorf("has a time zone that is neither UTC nor an offset from it; %s", advice)
	}
	return wall.Add(-offset), nil
}

// parseZone returns how far a zone is ahead of UTC. Names such as CST stand for several zones, and are not taken.
func parseZone(text string) (offset time.Duration, isZone bool) {
	const furthest = 14 * time.Hour
	parts := zoneForm.FindStringSubmatch(text)
	if parts == nil {
		return 0, false
	}
	hours, minutes := number(parts[2]+parts[4]), number(parts[3]+parts[5])
	offset = time.Duration(hours)*time.Hour + time.Duration(minutes)*time.Minute
	if minutes > 59 || offset > furthest {
		return 0, false
	}
	if parts[1] == "-" || parts[1] == "−" {
		return -offset, true
	}
	return offset, true
}

// number reads digits that a pattern has matched. With none, it is 0.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}
