package units

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var (
	// quantityForm is a number and its unit, which begins with a digit only as 1/cm does.
	quantityForm = regexp.MustCompile(`^([-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?: +(1/.+)| *([^\d\s.,'_+-].*))?$`)
	// thousandsOrDecimals is a number whose comma is a decimal point in some countries, and groups digits in others.
	thousandsOrDecimals = regexp.MustCompile(`^[-+]?[1-9]\d{0,2},\d{3}$`)
	// typeset has what a word processor or a spreadsheet puts in for a minus and a space.
	typeset = strings.NewReplacer("−", "-", "\u00a0", " ", "\u202f", " ", "\u2009", " ")
)

// Split reads a number, and the unit that may follow it, as in "2.5 s" or "20degC".
// A decimal comma is taken where it cannot be one that groups thousands.
func Split(text string) (number float64, unit string, err error) {
	tidy := strings.TrimSpace(typeset.Replace(text))
	number, err = strconv.ParseFloat(tidy, 64)
	if err == nil && !strings.ContainsAny(tidy, "_xX") {
		return number, "", nil
	}
	parts := quantityForm.FindStringSubmatch(tidy)
	if parts == nil || len(tidy) > maxText || strings.HasPrefix(strings.ToLower(parts[3]), "x") {
		return 0, "", notANumber(text)
	}
	withPoint := strings.Replace(parts[1], ",", ".", 1)
	if thousandsOrDecimals.MatchString(parts[1]) {
		return 0, "", fmt.Errorf("%q is not a number that is certain; write %s or %s", text, strings.Replace(parts[1], ",", "", 1), withPoint)
	}
	number, err = strconv.ParseFloat(withPoint, 64)
	if err != nil {
		return 0, "", notANumber(text)
	}
	return number, parts[2] + parts[3], nil
}

func notANumber(text string) error {
	return fmt.Errorf("%.100q is not a number; write decimals with a point, and no groups of thousands, as in 1250.5", text)
}

// Check fails unless the unit that a number came with is the one that it is needed in. That one is empty if it is not known.
func Check(given, needed string) error {
	switch {
	case given == "" || Means(given, needed):
		return nil
	case needed == "":
		return fmt.Errorf("it has no unit that the gateway knows, so %q cannot be checked; give the number alone", given)
	}
	return fmt.Errorf("its unit is %s, not %q; give the value in %[1]s, since nothing is converted", needed, given)
}
