// Package spell finds the word that a mistyped one was meant to be, for error messages.
package spell

import "strings"

// maxEdits bounds how far a suggestion may be from the word, however long the word is.
const maxEdits = 3

// Nearest returns the entry of known that is closest to word, or "" when none is near.
//
// Letter case and the choice between '-' and '_' cost nothing. Beyond that an entry is near when it takes at most one
// edit for every three letters, and no more than three in all; an edit adds, drops or changes a letter, or swaps two
// neighbours. Ties go to the first in alphabetical order, so the order of known does not matter.
func Nearest(word string, known []string) string {
	typed := fold(word)
	best, bestEdits := "", maxEdits+1
	for _, entry := range known {
		meant := fold(entry)
		allowed := min(max(len(typed), len(meant))/3, maxEdits)
		if max(len(typed)-len(meant), len(meant)-len(typed)) > allowed {
			continue
		}
		edits := distance(typed, meant)
		if edits <= allowed && (edits < bestEdits || edits == bestEdits && entry < best) {
			best, bestEdits = entry, edits
		}
	}
	return best
}

func fold(word string) []rune {
	return []rune(strings.ReplaceAll(strings.ToLower(word), "-", "_"))
}

// distance is the optimal string alignment distance, keeping only the last three rows of its table.
func distance(a, b []rune) int {
	older, above, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		older, above, row = above, row, older
		row[0] = i + 1
		for j := range b {
			change := above[j]
			if a[i] != b[j] {
				change++
			}
			row[j+1] = min(change, above[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
