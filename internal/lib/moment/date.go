package moment

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

var (
	errNoDate    = errors.New("is not a date; write one like 2026-12-24")
	errShortYear = errors.New("has no year of four digits, so it can mean several days; write year, month and day, as in 2026-12-24")
	errNoSuchDay = errors.New("is not a date: that day does not exist; write year, month and day, as in 2026-12-24")
)

const (
	datePart      = `(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?`
	dateSeparator = `(?:[-/]|[.,] ?| +)`
)

// dateForm is three numbers or names, after a weekday if there is one.
var dateForm = regexp.MustCompile(`^(?:([a-z]{3,9}),? +)??` + datePart + dateSeparator + datePart + dateSeparator + datePart + `\.?$`)

// ParseDate reads a date that can mean only one day, and returns its midnight in UTC. The year has four digits.
// If it comes last, the month is a name, or the day is above 12 or equals the month: 01/02/2026 is refused.
func ParseDate(text string) (time.Time, error) {
	midnight, err := parseDate(strings.TrimSpace(text))
	if err != nil {
		return time.Time{}, quoting(text, err)
	}
	return midnight, nil
}

func parseDate(text string) (time.Time, error) {
	parts := dateForm.FindStringSubmatch(strings.ToLower(text))
	if parts == nil {
		return time.Time{}, errNoDate
	}
	weekday, first, second, third := parts[1], parts[2], parts[3], parts[4]
	var days []time.Time
	switch {
	case !isDatePart(first) || !isDatePart(second) || !isDatePart(third):
		return time.Time{}, errNoDate
	case isYear(first):
		days = appendDay(days, first, second, third)
	case isYear(third):
		days = appendDay(days, third, second, first)
		days = appendDay(days, third, first, second)
	default:
		return time.Time{}, errShortYear
	}
	switch {
	case len(days) == 0:
		return time.Time{}, errNoSuchDay
	case len(days) > 1:
		const inWords = "2 January"
		return time.Time{}, fmt.Errorf("is ambiguous; write %s for %s, or %s for %s",
			days[0].Format(time.DateOnly), days[0].Format(inWords), days[1].Format(time.DateOnly), days[1].Format(inWords))
	case !isNameOf(days[0].Weekday(), weekday):
		return time.Time{}, fmt.Errorf("does not fit the calendar: %s is a %s", days[0].Format(time.DateOnly), days[0].Weekday())
	}
	return days[0], nil
}

func isYear(part string) bool { return len(part) == 4 && number(part) > 0 }

func isDatePart(part string) bool { return part[0] <= '9' || monthOf(part) != 0 }

// appendDay adds a day if the calendar has it and the list does not.
func appendDay(days []time.Time, year, month, day string) []time.Time {
	t := time.Date(number(year), monthOf(month), number(day), 0, 0, 0, 0, time.UTC)
	if t.Month() != monthOf(month) || t.Day() != number(day) || slices.ContainsFunc(days, t.Equal) {
		return days
	}
	return append(days, t)
}

// monthOf reads a month's number, or its English name or the start of that. Anything else is 0.
func monthOf(part string) time.Month {
	for month := time.January; month <= time.December; month++ {
		if number(part) == int(month) || isNameOf(month, part) {
			return month
		}
	}
	return 0
}

func isNameOf(named fmt.Stringer, start string) bool {
	return strings.HasPrefix(strings.ToLower(named.String()), start)
}
