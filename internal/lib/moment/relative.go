package moment

import (
	"errors"
	"regexp"
	"strings"
	"time"
)

var (
	anchorForm = regexp.MustCompile(`(?i)^\s*(now(?:\(\))?|today|yesterday|tomorrow)`)
	// stepForm is a rounding, or a sign and its terms. A sign of spaces alone has been a plus.
	stepForm = regexp.MustCompile(`^(?: */([A-Za-z]+)|( *[-+] *| +)((?:[\d.]+ ?[A-Za-z]+)+))`)

	errNoStep = errors.New("is not a time; write now-1h, now-7d or now-1d/d, with the units s, m (minutes), h, d, w, M (months) and y")
)

// IsRelative reports whether what Parse makes of a text depends on its now.
func IsRelative(text string) bool { return anchorForm.MatchString(text) }

// PeriodEnd returns the end of the day, week or other period that a time such as now-1d/d has been rounded to.
// Grafana writes a whole period as the same such time at both ends. For any other text, isPeriod is false.
func PeriodEnd(text string, now time.Time) (end time.Time, isPeriod bool) {
	if len(text) > maxText || !IsRelative(text) {
		return end, false
	}
	start, period, err := parseRelative(strings.TrimSpace(text), now.UTC())
	if err != nil || period == nil {
		return end, false
	}
	return addMonths(start, period.months).Add(period.length), true
}

// parseRelative reads an anchor and its steps. If the last step is a rounding, period is its unit.
func parseRelative(text string, now time.Time) (t time.Time, period *unit, err error) {
	anchor := anchorForm.FindString(text)
	if text == strings.ToUpper(text) && bareM.MatchString(text) {
		return t, nil, errors.New("is all in capitals, so its M could be minutes or months; write now-5m for minutes, or now-5M for months")
	}
	t = anchorTime(anchor, now)
	isAfterMinus := false
	for rest := text[len(anchor):]; rest != ""; {
		step := stepForm.FindStringSubmatch(rest)
		if step == nil {
			return t, nil, errNoStep
		}
		rest = rest[len(step[0]):]
		rounding, sign, terms := step[1], strings.TrimSpace(step[2]), step[3]
		period = nil
		switch {
		case rankOf(rounding) >= 0:
			period = &units[rankOf(rounding)]
			t = roundDown(t, *period)
		case terms != "" && sign == "" && isAfterMinus:
			return t, nil, errors.New("has a space that may have been a plus; write now-1h30m without it, or a plus in a URL as %2B")
		default:
			t, err = move(t, sign, terms)
		}
		if err != nil {
			return t, nil, err
		}
		isAfterMinus = sign == "-"
	}
	return t, period, nil
}

var bareM = regexp.MustCompile(`[\d/ ]M($|[^A-Z])`)

func anchorTime(anchor string, now time.Time) time.Time {
	today := now.Truncate(day)
	switch strings.ToLower(anchor) {
	case "today":
		return today
	case "yesterday":
		return today.Add(-day)
	case "tomorrow":
		return today.Add(day)
	}
	return now
}

func move(t time.Time, sign, terms string) (time.Time, error) {
	by, err := parseTerms(terms)
	if errors.Is(err, errNoLength) {
		return t, errNoStep
	}
	if sign == "-" {
		by = length{-by.months, -by.fixed}
	}
	return addMonths(t, by.months).Add(by.fixed), err
}

// addMonths stops at the end of a shorter month, so that a month before 31 March is in February.
func addMonths(t time.Time, months int) time.Time {
	moved := t.AddDate(0, months, 0)
	if moved.Day() != t.Day() {
		return moved.AddDate(0, 0, -moved.Day())
	}
	return moved
}

// roundDown returns the start of the period that has t. Truncate counts from a Monday's midnight, so weeks begin there.
func roundDown(t time.Time, to unit) time.Time {
	if to.months == 0 {
		return t.Truncate(to.length)
	}
	monthsIn := (int(t.Month()) - 1) / to.months * to.months
	return time.Date(t.Year(), time.January+time.Month(monthsIn), 1, 0, 0, 0, 0, time.UTC)
}
