# shellcheck shell=sh
# w3m lays out nested tables (libgc).
need w3m
stress_interval 1000
awk 'BEGIN {
    for (section = 1; section <= 30; section++) {
        print "<h2>Section " section "</h2><table border=1>"
        for (row = 1; row <= 20; row++) {
            print "<tr><td><a href=\"#" row "\">row " row "</a><td>caf&eacute; " row * section
            print "<td><table><tr><td><ul><li>one<li><b>two</b></ul><td>"
            for (word = 0; word < row; word++)
                print "word" word * section
            print "</table>"
        }
        print "</table><form><input value=" section "><select><option>first</select></form>"
    }
}' >page.html
subject w3m -dump -cols 100 -O UTF-8 -o display_link_number=1 page.html
