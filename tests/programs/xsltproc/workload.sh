# shellcheck shell=sh
# libxslt groups and sorts an XML document.
need xsltproc
stress_interval 2000
{
    echo '<words>'
    make_words 500 | sed -E 's|\w+|<word>&</word>|g'
    echo '</words>'
} | subject xsltproc --nonet groups.xsl -
