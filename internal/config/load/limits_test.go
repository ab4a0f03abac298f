package load

import (
	"fmt"
	"strings"
	"testing"
)

func TestEveryUnknownNameIsReportedButOnlySoManyGetASuggestion(t *testing.T) {
	text := "[upstream.app]\nservers = 'a:1'\n" + strings.Repeat("[[route]]\nupstream = 'apq'\n", maxSuggestions+5)
	_, err := Parse("c", []byte(text))
	report := fmt.Sprint(err)
	if all, helped := strings.Count(report, "no upstream"), strings.Count(report, "did you mean"); all != maxSuggestions+5 || helped != maxSuggestions {
		t.Errorf("%d mistakes, of which %d have a suggestion", all, helped)
	}
}
