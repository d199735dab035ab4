char plugin_letters[5];

int plugin_letter(int index)
{
    return plugin_letters[index];
}
