<stylesheet version="1.0" xmlns="http://www.w3.org/1999/XSL/Transform">
  <output method="text"/>
  <key name="start" match="word" use="substring(., 1, 4)"/>
  <template match="/">
    <for-each select="//word[generate-id() = generate-id(key('start', substring(., 1, 4)))]">
      <sort select="."/>
      <value-of select="concat(., ' ', count(key('start', substring(., 1, 4))), '&#10;')"/>
    </for-each>
  </template>
</stylesheet>
