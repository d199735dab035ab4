# shellcheck shell=sh
need java javac
javac Work.java
